/* Runs a hands-free handset under QEMU on a file of raw audio, 20 ms at a time.
 *
 * It prints the messages as thinwire-encode does, and then what they cost, as lines of comment. */
#include <stdio.h>
#include <stdlib.h>

#include "thinwire.h"

#define SYSTICK_CONTROL (*(volatile uint32_t *)0xE000E010)
#define SYSTICK_RELOAD (*(volatile uint32_t *)0xE000E014)
#define SYSTICK_VALUE (*(volatile uint32_t *)0xE000E018)

enum {
    SYSTICK_ON_PROCESSOR_CLOCK = 5,
    SYSTICK_MASK = 0xFFFFFF,
    /* With `-icount shift=0` an instruction takes 1 ns, and the board's clock is 25 MHz. */
    INSTRUCTIONS_PER_TICK = 40,
    CHUNK_SAMPLES = 320,
    PAINTED_WORDS = 4096,
    PAINT = 0x5EC7A1E5
};

static thinwire_handset handset;
static char lines[4096];
static size_t lines_size;
static unsigned long ticks, most_ticks, stack_bytes;

/* Printing is left until later, so that it is not counted. */
static void keep_message(void *context, const uint8_t *message, size_t size) {
    (void)context;
    if (lines_size + 2 * size + 1 > sizeof lines) abort();
    for (size_t n = 0; n < size; n++) {
        lines[lines_size++] = "0123456789abcdef"[message[n] >> 4];
        lines[lines_size++] = "0123456789abcdef"[message[n] & 15];
    }
    lines[lines_size++] = '\n';
}

/* Pushes samples, or finishes if there are none, and notes the instructions and the stack used. */
static void measure(const int16_t *samples, size_t count) {
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int n = 1; n <= PAINTED_WORDS; n++) top[-n] = PAINT;

    const uint32_t before = SYSTICK_VALUE;
    if (count)
        thinwire_push(&handset, samples, count);
    else
        thinwire_finish(&handset);
    const uint32_t taken = (before - SYSTICK_VALUE) & SYSTICK_MASK;

    volatile uint32_t *deepest = top - PAINTED_WORDS;
    while (deepest < top && *deepest == PAINT) deepest++;
    const unsigned long used_bytes = (unsigned long)(top - deepest) * sizeof *top;
    if (used_bytes > stack_bytes) stack_bytes = used_bytes;
    if (count && taken > most_ticks) most_ticks = taken;
    ticks += taken;
    fwrite(lines, 1, lines_size, stdout);
    lines_size = 0;
}

int main(int argc, char **argv) {
    FILE *audio = argc == 2 ? fopen(argv[1], "rb") : NULL;
    const thinwire_config config = {400, 51, true, keep_message, NULL};
    if (!audio || thinwire_init(&handset, &config) != THINWIRE_OK) {
        fputs("measure: needs the path of a file of raw audio\n", stderr);
        return EXIT_FAILURE;
    }
    SYSTICK_RELOAD = SYSTICK_MASK;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = SYSTICK_ON_PROCESSOR_CLOCK;
    size_t count;
    do {
        int16_t samples[CHUNK_SAMPLES];
        count = fread(samples, sizeof *samples, CHUNK_SAMPLES, audio);
        measure(samples, count);
    } while (count);
    printf("# instructions %.0f\n", (double)ticks * INSTRUCTIONS_PER_TICK);
    printf("# longest_push_instructions %lu\n", most_ticks * INSTRUCTIONS_PER_TICK);
    printf("# state_bytes %lu\n", (unsigned long)sizeof handset);
    printf("# stack_bytes %lu\n", stack_bytes);
    return EXIT_SUCCESS;
}
