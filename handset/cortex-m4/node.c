/* A whole node for QEMU's mps2-an386 board. Its radio is a KISS modem on the first UART.
 *
 *   node FILE [KEY]
 *
 * It is id 7, finds the speech in a file of raw audio, and sends it as voice-2. KEY is the id's key
 * in 32 hexadecimal digits, and turns on encryption. The files slot-0 and slot-1 stand in for two
 * pages of flash. It prints its events and replies, and when it is idle what memory it took. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "stack.h"
#include "thinwire_kiss.h"
#include "thinwire_node.h"

#define REGISTER(address) (*(volatile uint32_t *)address)
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_DIVIDER REGISTER(0x40004010)
#define MILLISECONDS REGISTER(0x40028018)
#define MILLISECONDS_PRESCALER REGISTER(0x4002801C)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define INTERRUPT_STATE REGISTER(0xE000ED04)

enum {
    CLOCK_HZ = 25000000,
    UART_ON = 3,
    UART_CANNOT_WRITE = 1,
    UART_CAN_READ = 2,
    SYSTICK_WAKES = 7,
    CLEAR_SYSTICK = 1 << 25,
    CHUNK_SAMPLES = 320
};

static thinwire_handset handset;
static thinwire_voice_2_state voice_2;
static thinwire_node node;
static thinwire_kiss kiss;
static uint8_t outbox[3000];

static const char *const SLOTS[] = {"slot-0", "slot-1"};

/* The callbacks avoid stdio, whose stack would be counted as the library's. */
static void print(const char *first, const char *second) {
    write(STDOUT_FILENO, first, strlen(first));
    write(STDOUT_FILENO, second, strlen(second));
    write(STDOUT_FILENO, "\n", 1);
}

static bool transmit(void *context, const uint8_t *datagram, size_t size) {
    (void)context;
    uint8_t line[THINWIRE_KISS_BYTES];
    const size_t count = thinwire_kiss_write(&kiss, datagram, size, line);
    for (size_t n = 0; n < count; n++) {
        while (UART_STATE & UART_CANNOT_WRITE) continue;
        UART_DATA = line[n];
    }
    return true;
}

static bool read_file(const char *path, void *bytes, size_t size) {
    const int file = open(path, O_RDONLY);
    const bool whole = file >= 0 && read(file, bytes, size) == (int)size;
    if (file >= 0) close(file);
    return whole;
}

/* This board has no generator of its own. */
static uint32_t give_random(void *context) {
    (void)context;
    uint32_t bits;
    if (!read_file("/dev/urandom", &bits, sizeof bits)) abort();
    return bits;
}

static bool load(void *context, int slot, uint8_t *record) {
    (void)context;
    return read_file(SLOTS[slot], record, THINWIRE_RECORD_BYTES);
}

static bool save(void *context, int slot, const uint8_t *record) {
    (void)context;
    const int file = open(SLOTS[slot], O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (file < 0) return false;
    const bool whole = write(file, record, THINWIRE_RECORD_BYTES) == THINWIRE_RECORD_BYTES;
    return !close(file) && whole;
}

static void notify(void *context, thinwire_event event) {
    static const char *const names[] = {"sent",     "delivered",  "outbox full", "station full",
                                        "shut out", "unreadable", "not saved"};
    (void)context;
    print(names[event], "");
}

static void print_reply(void *context, const char *text, size_t size) {
    (void)context, (void)size;
    print("reply: ", text);
}

static bool start_node(const char *digits) {
    uint8_t key[THINWIRE_KEY_BYTES];
    if (digits && (strlen(digits) != 32 || strspn(digits, "0123456789abcdef") != 32)) return false;
    for (int n = 0; digits && n < THINWIRE_KEY_BYTES; n++)
        key[n] = (uint8_t)strtol((char[]){digits[2 * n], digits[2 * n + 1], 0}, NULL, 16);
    const thinwire_node_config config = {
        .id = 7, .key = digits ? key : NULL, .encrypt = digits != NULL, .mtu = 51,
        .lora = {.spreading_factor = 7, .bandwidth_hz = 500000}, .answer_delay_ms = 200,
        .outbox = outbox, .outbox_bytes = sizeof outbox,
        .transmit = transmit, .random = give_random, .load = load, .save = save,
        .notify = notify, .reply = print_reply};
    if (thinwire_node_init(&node, &config) != THINWIRE_NODE_OK) return false;
    const thinwire_config speech = thinwire_node_speech(&node, 400, true);
    return thinwire_init_voice_2(&handset, &voice_2, &speech, true) == THINWIRE_OK &&
           thinwire_kiss_init(&kiss, NULL, NULL);
}

static void start_board(void) {
    UART_DIVIDER = CLOCK_HZ / 115200;
    UART_CONTROL = UART_ON;
    MILLISECONDS_PRESCALER = CLOCK_HZ / 1000 - 1;
    MILLISECONDS = UINT32_MAX - 500; /* So every run shows that the counter may wrap round. */
    /* The tick only ends a sleep. With interrupts masked, it needs no handler. */
    __asm__ volatile("cpsid i");
    SYSTICK_RELOAD = CLOCK_HZ / 1000 - 1;
    SYSTICK_CONTROL = SYSTICK_WAKES;
}

static void listen_or_sleep(void) {
    if (UART_STATE & UART_CAN_READ) {
        const uint8_t *datagram;
        const size_t size = thinwire_kiss_read(&kiss, (uint8_t)UART_DATA, &datagram);
        if (size) thinwire_node_receive(&node, datagram, size, MILLISECONDS);
    } else {
        INTERRUPT_STATE = CLEAR_SYSTICK;
        __asm__ volatile("wfi");
    }
}

/* Gives the most bytes of stack that the library and its callbacks used. */
static unsigned long run(int audio) {
    int16_t samples[CHUNK_SAMPLES];
    unsigned long stack_bytes = 0;
    PAINT_STACK(top);
    for (int size; (size = read(audio, samples, sizeof samples)) > 0;)
        thinwire_push(&handset, samples, (size_t)size / sizeof *samples);
    thinwire_finish(&handset);
    start_board();
    while (thinwire_node_poll(&node, MILLISECONDS) != THINWIRE_IDLE) listen_or_sleep();
    NOTE_STACK(top, stack_bytes);
    return stack_bytes;
}

int main(int argc, char **argv) {
    const int audio = argc == 2 || argc == 3 ? open(argv[1], O_RDONLY) : -1;
    if (audio < 0 || !start_node(argc == 3 ? argv[2] : NULL)) {
        fputs("node: needs a file of raw audio, and may have a key of 32 digits\n", stderr);
        return EXIT_FAILURE;
    }
    printf("# stack_bytes %lu\n", run(audio));
    printf("# state_bytes %u\n",
           sizeof handset + sizeof voice_2 + sizeof node + sizeof kiss + sizeof outbox);
    return EXIT_SUCCESS;
}
