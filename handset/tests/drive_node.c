/* Lets a test call a node and its KISS framing. Each line of standard input is one call.
 *
 * A line is a word and its arguments. Bytes are in hexadecimal, and "-" is none. Each callback
 * prints a line, and a last line that begins with "=" gives the call's result. Whatever the library
 * is given has a block of the heap of just its size, so that the sanitisers see any overrun. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "thinwire/node/node.h"
#include "thinwire_kiss.h"

struct bytes {
    uint8_t *at;
    size_t size;
};

static thinwire_node node;
static thinwire_kiss kiss;
static uint8_t *outbox;
static struct bytes slots[2];
static uint32_t seed;
static bool is_busy, saves_fail;

static const char *next_word(void) {
    const char *word = strtok(NULL, " \n");
    return strcmp(word, "-") ? word : NULL;
}

static long long next_number(void) { return atoll(next_word()); }

static struct bytes next_bytes(void) {
    const char *digits = next_word();
    if (!digits) return (struct bytes){NULL, 0};
    const struct bytes bytes = {malloc(strlen(digits) / 2), strlen(digits) / 2};
    for (size_t n = 0; n < bytes.size; n++)
        bytes.at[n] = (uint8_t)strtol((char[]){digits[2 * n], digits[2 * n + 1], 0}, NULL, 16);
    return bytes;
}

static void print_bytes(const char *name, const void *bytes, size_t size) {
    printf("%s ", name);
    for (size_t n = 0; n < size; n++) printf("%02x", ((const uint8_t *)bytes)[n]);
    putchar('\n');
}

static bool transmit(void *context, const uint8_t *datagram, size_t size) {
    (void)context;
    print_bytes(is_busy ? "busy" : "transmit", datagram, size);
    return !is_busy;
}

static uint32_t give_seed(void *context) {
    (void)context;
    return seed;
}

static bool load(void *context, int slot, uint8_t *record) {
    (void)context;
    return slots[slot].size && memcpy(record, slots[slot].at, THINWIRE_RECORD_BYTES);
}

static bool save(void *context, int slot, const uint8_t *record) {
    (void)context;
    if (!saves_fail) print_bytes(slot ? "save1" : "save0", record, THINWIRE_RECORD_BYTES);
    return !saves_fail;
}

static void notify(void *context, thinwire_event event) {
    (void)context;
    print_bytes("event", &(uint8_t){(uint8_t)event}, 1);
}

static void reply(void *context, const char *text, size_t size) {
    (void)context;
    if (text[size]) abort();
    print_bytes("reply", text, size);
}

/* This stands in for hardware. It is not AES, so a test can see that it is used for every block. */
static void other_cipher(void *context, const uint8_t *key, uint8_t *block) {
    (void)context;
    thinwire_aes(key, block);
    for (int n = 0; n < BLOCK_BYTES; n++) block[n] ^= 0xFF;
}

static thinwire_lora next_lora(void) {
    thinwire_lora lora;
    lora.spreading_factor = (int)next_number();
    lora.bandwidth_hz = (long)next_number();
    lora.coding_rate = (int)next_number();
    lora.preamble_symbols = (int)next_number();
    return lora;
}

static long long init(void) {
    thinwire_node_config config = {.transmit = transmit, .random = give_seed, .notify = notify};
    const struct bytes key = next_bytes();
    config.key = key.at;
    config.id = (long)next_number();
    config.encrypt = next_number();
    config.mtu = (size_t)next_number();
    config.parity = (int)next_number();
    config.one_way = next_number();
    config.lora = next_lora();
    config.pace_bit_s = (long)next_number();
    config.duty_cycle_permille = (int)next_number();
    config.answer_delay_ms = (long)next_number();
    config.outbox_bytes = (size_t)next_number();
    config.load = next_number() ? load : NULL;
    config.save = next_number() ? save : NULL;
    config.reply = next_number() ? reply : NULL;
    config.aes = next_number() ? other_cipher : NULL;
    seed = (uint32_t)next_number();
    free(outbox);
    config.outbox = outbox = malloc(config.outbox_bytes);
    for (int slot = 0; slot < 2; slot++) slots[slot] = next_bytes();
    const thinwire_node_status status = thinwire_node_init(&node, &config);
    for (int slot = 0; slot < 2; slot++) free(slots[slot].at);
    free(key.at);
    return status;
}

static void call_with_bytes(const char *name, struct bytes bytes) {
    if (!strcmp(name, "speak")) {
        const thinwire_config speech = thinwire_node_speech(&node, 400, false);
        speech.send(speech.context, bytes.at, bytes.size);
    } else if (!strcmp(name, "receive")) {
        thinwire_node_receive(&node, bytes.at, bytes.size, (uint32_t)next_number());
    } else if (!strcmp(name, "kiss_write")) {
        uint8_t line[THINWIRE_KISS_BYTES];
        print_bytes("line", line, thinwire_kiss_write(&kiss, bytes.at, bytes.size, line));
    } else if (!strcmp(name, "kiss_read")) {
        for (size_t n = 0; n < bytes.size; n++) {
            const uint8_t *datagram;
            const size_t size = thinwire_kiss_read(&kiss, bytes.at[n], &datagram);
            if (size) print_bytes("datagram", datagram, size);
        }
    } else {
        abort();
    }
    free(bytes.at);
}

static long long call(const char *name) {
    if (!strcmp(name, "init")) return init();
    if (!strcmp(name, "poll")) return thinwire_node_poll(&node, (uint32_t)next_number());
    if (!strcmp(name, "waiting")) return thinwire_node_waiting(&node);
    if (!strcmp(name, "part_bytes")) return (long long)thinwire_node_speech(&node, 0, false).mtu;
    if (!strcmp(name, "busy")) return is_busy = next_number();
    if (!strcmp(name, "saves_fail")) return saves_fail = next_number();
    if (!strcmp(name, "airtime")) {
        const thinwire_lora lora = next_lora();
        return thinwire_lora_airtime_us(&lora, (size_t)next_number());
    }
    if (!strcmp(name, "kiss_init")) {
        const char *own = next_word();
        return thinwire_kiss_init(&kiss, own, next_word());
    }
    if (!strcmp(name, "listen"))
        thinwire_node_listen(&node, next_number());
    else
        call_with_bytes(name, next_bytes());
    return 0;
}

int main(void) {
    static char line[1 << 16];
    while (fgets(line, sizeof line, stdin)) {
        printf("= %lld\n", call(strtok(line, " \n")));
        fflush(stdout);
    }
    return EXIT_SUCCESS;
}
