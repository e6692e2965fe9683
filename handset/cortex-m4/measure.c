/* Runs a hands-free handset under QEMU on a file of raw audio, 20 ms at a time.
 *
 *   measure voice-1|voice-2|voice-2-fill BIT_RATE MTU FILE
 *
 * It prints the messages as thinwire-encode does, and then what they cost, as lines of comment. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "stack.h"
#include "thinwire.h"

#define SYSTICK_CONTROL (*(volatile uint32_t *)0xE000E010)
#define SYSTICK_RELOAD (*(volatile uint32_t *)0xE000E014)
#define SYSTICK_VALUE (*(volatile uint32_t *)0xE000E018)

enum {
    SYSTICK_ON_PROCESSOR_CLOCK = 5,
    SYSTICK_MASK = 0xFFFFFF,
    /* With `-icount shift=0` an instruction takes 1 ns, and the board's clock is 25 MHz. */
    INSTRUCTIONS_PER_TICK = 40,
    CHUNK_SAMPLES = 320
};

static thinwire_handset handset;
static thinwire_voice_2_state state;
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
    PAINT_STACK(top);

    const uint32_t before = SYSTICK_VALUE;
    if (count)
        thinwire_push(&handset, samples, count);
    else
        thinwire_finish(&handset);
    const uint32_t taken = (before - SYSTICK_VALUE) & SYSTICK_MASK;

    NOTE_STACK(top, stack_bytes);
    if (count && taken > most_ticks) most_ticks = taken;
    ticks += taken;
    fwrite(lines, 1, lines_size, stdout);
    lines_size = 0;
}

/* Gives the bytes of state that the codec needs, or zero if it refuses. */
static size_t start(const char *codec, int bit_rate, size_t mtu) {
    const thinwire_config config = {bit_rate, mtu, true, keep_message, NULL};
    if (!strcmp(codec, "voice-1")) return thinwire_init(&handset, &config) ? 0 : sizeof handset;
    const bool fill = !strcmp(codec, "voice-2-fill");
    if (thinwire_init_voice_2(&handset, &state, &config, fill)) return 0;
    return sizeof handset + sizeof state;
}

int main(int argc, char **argv) {
    FILE *audio = argc == 5 ? fopen(argv[4], "rb") : NULL;
    const size_t state_bytes = audio ? start(argv[1], atoi(argv[2]), (size_t)atoi(argv[3])) : 0;
    if (!state_bytes) {
        fputs("measure: needs a codec, a bit rate, an MTU and a file of raw audio\n", stderr);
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
    printf("# state_bytes %lu\n", (unsigned long)state_bytes);
    printf("# stack_bytes %lu\n", stack_bytes);
    return EXIT_SUCCESS;
}
