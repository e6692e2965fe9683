/* thinwire-node: delivers one utterance to a station through a KISS modem, and prints replies. */
#include "system.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "thinwire/node/node.h"
#include "thinwire_kiss.h"

enum {
    OUTBOX_BYTES = 1 << 20,
    SMALLEST_VOICE_2_MTU = 32,
    LONGEST_WAIT_MS = 1000,
    UNANSWERED_TO_WARN = 4,
    UNANSWERED_TO_END = 5
};

const char PROGRAM[] = "thinwire-node";

static const char HELP[] =
    "usage: thinwire-node --kiss DEVICE --id N [--key FILE] --state FILE [OPTIONS] < AUDIO\n"
    "\n"
    "Sends raw audio (16 kHz, mono, signed 16-bit little-endian) to a station as one utterance of\n"
    "voice-2, and prints the replies. The exit status is 0 if the station has stored it.\n"
    "\n"
    "  --kiss DEVICE         the modem: a serial device, or HOST:PORT\n"
    "  --id N                from 1 to 65535; a NAME.key_sender has its own\n"
    "  --key FILE            your NAME.key_sender, or the team's NAME.key_shared\n"
    "  --state FILE          where the counters are kept; it is made if it is missing\n"
    "  --encrypt             hide the speech and the replies; the station needs it too\n"
    "  --listen SECONDS      then wait so long for replies; the audio may be empty\n"
    "  --timeout SECONDS     give up if the speech is not stored by then (default never)\n"
    "  --bit-rate BIT/S      200 to 800, in steps of 100 (default 400)\n"
    "  --mtu BYTES           the longest datagram, from 32 to 255 (default 128)\n"
    "  --baud N              the serial line's speed (default 9600)\n"
    "  --call CALL           your call sign, to send AX.25 frames\n"
    "  --to CALL             the station's call sign (default any station)\n"
    "  --pace BIT/S          the radio's speed (default 1200)\n"
    "  --spreading-factor N  instead of --pace: LoRa at 125 kHz and 4/5, from 7 to 12\n"
    "  --duty-cycle SHARE    the share of the time to send, as in 0.01 (default 1)\n";

struct options {
    const char *kiss, *key, *state, *call, *to;
    int id, listen_s, timeout_s, bit_rate, mtu, baud, pace_bit_s, spreading_factor, duty_permille;
    bool encrypt;
};

struct program {
    thinwire_node node;
    thinwire_kiss kiss;
    int modem, state;
    int unanswered; /* How often we have asked for an answer since the station was last heard. */
    bool warned, lost_speech;
};

static int64_t clock_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void warn_once(struct program *program, const char *text) {
    if (!program->warned) warning(text);
    program->warned = true;
}

static bool transmit(void *context, const uint8_t *datagram, size_t size) {
    struct program *program = context;
    uint8_t line[THINWIRE_KISS_BYTES];
    write_modem(program->modem, line, thinwire_kiss_write(&program->kiss, datagram, size, line));
    if (datagram[PREFIX_BYTES] & TOP_BIT && ++program->unanswered == UNANSWERED_TO_WARN)
        warn_once(program, "no answer yet; the station may be out of reach, or have another key");
    return true;
}

static uint32_t give_random(void *context) {
    (void)context;
    return read_random();
}

static bool load(void *context, int slot, uint8_t *record) {
    return load_record(((struct program *)context)->state, slot, record);
}

static bool save(void *context, int slot, const uint8_t *record) {
    save_record(((struct program *)context)->state, slot, record);
    return true;
}

static void notify(void *context, thinwire_event event) {
    struct program *program = context;
    if (event == THINWIRE_STATION_FULL)
        warn_once(program, "the station cannot store anything now; trying again");
    if (event == THINWIRE_OUTBOX_FULL) {
        warning("the audio is too long, so its end is not sent");
        program->lost_speech = true;
    }
    if (event == THINWIRE_SHUT_OUT) fail(EXIT_FAILURE, "the station has shut this id out");
    if (event == THINWIRE_UNREADABLE) fail(EXIT_FAILURE, "the station cannot read voice-2");
}

/* A reply stays one line, and cannot send commands to a terminal. If it cannot be printed, the
 * program ends before it is acknowledged, so the station keeps it. */
static void print_reply(void *context, const char *text, size_t size) {
    (void)context;
    for (size_t n = 0; n < size; n++) {
        const uint8_t byte = (uint8_t)text[n];
        /* In UTF-8, the control characters from U+0080 to U+009F take two bytes. */
        const bool is_wide_control = byte == 0xC2 && ((uint8_t)text[n + 1] & 0xE0) == 0x80;
        putchar(byte < ' ' || byte == 0x7F || is_wide_control ? ' ' : byte);
        n += is_wide_control;
    }
    if (putchar('\n') == EOF || fflush(stdout))
        fail(EXIT_FAILURE, "cannot write a reply: %s", strerror(errno));
}

static bool read_name(char ***arguments, const char *name, const char **value) {
    const char *text = read_text(arguments, name, "name");
    if (text) *value = text;
    return text;
}

static bool read_positive(char ***arguments, const char *name, int *value) {
    if (!read_number(arguments, name, value)) return false;
    if (!*value) fail(BAD_USAGE, "%s should be more than 0", name);
    return true;
}

static bool read_duty_cycle(char ***arguments, int *permille) {
    const char *text = read_text(arguments, "--duty-cycle", "number");
    if (!text) return false;
    char *end;
    const double share = strtod(text, &end);
    if (*end || !(share >= 0.001 && share <= 1))
        fail(BAD_USAGE, "--duty-cycle should be from 0.001 to 1, not '%s'", text);
    *permille = (int)(1000 * share + 1e-6);
    return true;
}

static bool read_option(char ***arguments, struct options *options) {
    if (!strcmp(**arguments, "--encrypt")) return options->encrypt = true;
    return read_name(arguments, "--kiss", &options->kiss) ||
           read_name(arguments, "--key", &options->key) ||
           read_name(arguments, "--state", &options->state) ||
           read_name(arguments, "--call", &options->call) ||
           read_name(arguments, "--to", &options->to) ||
           read_positive(arguments, "--id", &options->id) ||
           read_number(arguments, "--listen", &options->listen_s) ||
           read_positive(arguments, "--timeout", &options->timeout_s) ||
           read_number(arguments, "--bit-rate", &options->bit_rate) ||
           read_number(arguments, "--mtu", &options->mtu) ||
           read_number(arguments, "--baud", &options->baud) ||
           read_positive(arguments, "--pace", &options->pace_bit_s) ||
           read_positive(arguments, "--spreading-factor", &options->spreading_factor) ||
           read_duty_cycle(arguments, &options->duty_permille);
}

static void check(const struct options *options) {
    const int factor = options->spreading_factor;
    if (!options->kiss) fail(BAD_USAGE, "needs --kiss; see --help");
    if (!options->state) fail(BAD_USAGE, "needs --state; see --help");
    if (!options->id || options->id > UINT16_MAX) fail(BAD_USAGE, "needs an --id from 1 to 65535");
    if (options->encrypt && !options->key) fail(BAD_USAGE, "--encrypt needs --key");
    if (options->encrypt && options->call)
        fail(BAD_USAGE, "amateur radio forbids encryption; with a call sign, omit --encrypt");
    if (options->to && !options->call) fail(BAD_USAGE, "--to needs --call");
    if (options->mtu < SMALLEST_VOICE_2_MTU || options->mtu > THINWIRE_LONGEST_DATAGRAM_BYTES)
        fail(BAD_USAGE, "--mtu should be from 32 to 255, not %d", options->mtu);
    if (factor && (factor < 7 || factor > 12))
        fail(BAD_USAGE, "--spreading-factor should be from 7 to 12, not %d", factor);
    if (factor && options->pace_bit_s)
        fail(BAD_USAGE, "give only one of --pace and --spreading-factor");
}

static void start(struct program *program, struct options *options, thinwire_handset *handset) {
    static uint8_t outbox[OUTBOX_BYTES];
    static thinwire_voice_2_state voice_2;
    uint8_t key[THINWIRE_KEY_BYTES];
    if (options->key) read_key(options->key, &options->id, key);
    check(options);
    const bool call_is_good = thinwire_kiss_init(&program->kiss, options->call, NULL);
    if (!thinwire_kiss_init(&program->kiss, options->call, options->to))
        fail(BAD_USAGE, "'%s' is not a call sign, such as N0CALL or N0CALL-7",
             call_is_good ? options->to : options->call);
    program->state = open_state(options->state);
    const thinwire_node_config config = {
        .id = options->id, .key = options->key ? key : NULL, .encrypt = options->encrypt,
        .mtu = (size_t)options->mtu, .lora = {.spreading_factor = options->spreading_factor},
        .pace_bit_s = options->pace_bit_s, .duty_cycle_permille = options->duty_permille,
        .outbox = outbox, .outbox_bytes = sizeof outbox,
        .transmit = transmit, .random = give_random, .load = load, .save = save,
        .notify = notify, .reply = print_reply, .context = program};
    const thinwire_node_status status = thinwire_node_init(&program->node, &config);
    if (status != THINWIRE_NODE_OK) fail(BAD_USAGE, "the options give status %d", (int)status);
    const thinwire_config speech = thinwire_node_speech(&program->node, options->bit_rate, false);
    if (thinwire_init_voice_2(handset, &voice_2, &speech, true) != THINWIRE_OK)
        fail(BAD_USAGE, "--bit-rate should be 200 to 800, in steps of 100, not %d",
             options->bit_rate);
    program->modem = open_modem(options->kiss, options->baud);
}

/* Lets the node do what is due, and waits a little for the modem. It gives false when idle. */
static bool take_turn(struct program *program) {
    const uint32_t wait_ms = thinwire_node_poll(&program->node, (uint32_t)clock_ms());
    if (wait_ms == THINWIRE_IDLE) return false;
    uint8_t bytes[1024];
    const size_t count = read_modem(program->modem, bytes, sizeof bytes,
                                    wait_ms < LONGEST_WAIT_MS ? (int)wait_ms : LONGEST_WAIT_MS);
    for (size_t n = 0; n < count; n++) {
        const uint8_t *datagram;
        const size_t size = thinwire_kiss_read(&program->kiss, bytes[n], &datagram);
        if (size && thinwire_node_receive(&program->node, datagram, size, (uint32_t)clock_ms()))
            program->unanswered = 0;
    }
    return true;
}

static void deliver(struct program *program, int timeout_s) {
    const int64_t until_ms = clock_ms() + 1000 * (int64_t)timeout_s;
    while (thinwire_node_waiting(&program->node)) {
        if (timeout_s && clock_ms() >= until_ms)
            fail(EXIT_FAILURE, "not delivered: the station did not confirm it in %d s", timeout_s);
        take_turn(program);
    }
}

static void take_replies(struct program *program, int listen_s) {
    const int64_t until_ms = clock_ms() + 1000 * (int64_t)listen_s;
    thinwire_node_listen(&program->node, listen_s > 0);
    while (clock_ms() < until_ms) take_turn(program);
    thinwire_node_listen(&program->node, false);
    /* A reply that is under way is finished, for as long as the station answers. */
    while (program->unanswered <= UNANSWERED_TO_END && take_turn(program)) continue;
}

int main(int count, char **arguments) {
    static struct program program;
    static thinwire_handset handset;
    struct options options = {.bit_rate = 400, .mtu = 128, .baud = 9600};
    while (count && *++arguments) {
        if (!strcmp(*arguments, "--help") || !strcmp(*arguments, "-h")) {
            fputs(HELP, stdout);
            return EXIT_SUCCESS;
        }
        if (!read_option(&arguments, &options))
            fail(BAD_USAGE, "no option '%s'; see --help", *arguments);
    }
    start(&program, &options, &handset);
    take_turn(&program); /* The silence that a duty cycle begins with passes while you speak. */
    encode_input(&handset);
    if (!thinwire_node_waiting(&program.node) && !options.listen_s)
        fail(EXIT_FAILURE, "there is no audio on standard input");
    deliver(&program, options.timeout_s);
    take_replies(&program, options.listen_s);
    return program.lost_speech ? EXIT_FAILURE : EXIT_SUCCESS;
}
