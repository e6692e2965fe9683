/* thinwire-encode: raw audio on standard input, and a message in hexadecimal on each line out. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "command.h"

const char PROGRAM[] = "thinwire-encode";

static const char HELP[] =
    "usage: thinwire-encode [--codec NAME] [--mtu BYTES] [--bit-rate BIT/S] [--fill] < AUDIO\n"
    "\n"
    "Finds the speech in raw audio (16 kHz, mono, signed 16-bit little-endian), and prints its\n"
    "messages in hexadecimal, one to a line, for 'thinwire recognize -'.\n"
    "\n"
    "  --codec NAME      voice-1 (the default) or voice-2\n"
    "  --mtu BYTES       the longest message, from 11 up, or 22 for voice-2 (default 51)\n"
    "  --bit-rate BIT/S  200, 400, 600 or 800; voice-2 also has 300, 500 and 700 (default 400)\n"
    "  --fill            with voice-2, send an utterance's last message at the highest bit rate\n"
    "                    that fits it\n";

struct options {
    int mtu, bit_rate;
    bool voice_2, fill;
};

static void print_message(void *context, const uint8_t *message, size_t size) {
    (void)context;
    for (size_t n = 0; n < size; n++) printf("%02x", message[n]);
    /* A radio may be waiting at the other end of a pipe. */
    if (putchar('\n') == EOF || fflush(stdout))
        fail(EXIT_FAILURE, "cannot write the messages: %s", strerror(errno));
}

static bool read_codec(char ***arguments, bool *voice_2) {
    const char *text = read_text(arguments, "--codec", "name");
    if (!text) return false;
    *voice_2 = !strcmp(text, "voice-2");
    if (!*voice_2 && strcmp(text, "voice-1"))
        fail(BAD_USAGE, "--codec should be voice-1 or voice-2, not '%s'", text);
    return true;
}

static void start(thinwire_handset *handset, const struct options *options) {
    static thinwire_voice_2_state state;
    const int mtu = options->mtu, bit_rate = options->bit_rate;
    const bool voice_2 = options->voice_2;
    if (options->fill && !voice_2) fail(BAD_USAGE, "--fill needs --codec voice-2");
    const thinwire_config config = {bit_rate, (size_t)mtu, true, print_message, NULL};
    const thinwire_status status =
        voice_2 ? thinwire_init_voice_2(handset, &state, &config, options->fill)
                : thinwire_init(handset, &config);
    if (status == THINWIRE_BAD_BIT_RATE)
        fail(BAD_USAGE, "--bit-rate should be %s, not %d",
             voice_2 ? "200 to 800, in steps of 100" : "200, 400, 600 or 800", bit_rate);
    if (status == THINWIRE_BAD_MTU && voice_2)
        fail(BAD_USAGE, "--mtu should be at least 22 for voice-2, not %d; voice-1 needs 11", mtu);
    if (status == THINWIRE_BAD_MTU) fail(BAD_USAGE, "--mtu should be at least 11, not %d", mtu);
}

int main(int count, char **arguments) {
    struct options options = {51, 400, false, false};
    while (count && *++arguments) {
        if (!strcmp(*arguments, "--help") || !strcmp(*arguments, "-h")) {
            fputs(HELP, stdout);
            return EXIT_SUCCESS;
        }
        if (!strcmp(*arguments, "--fill"))
            options.fill = true;
        else if (!read_codec(&arguments, &options.voice_2) &&
                 !read_number(&arguments, "--mtu", &options.mtu) &&
                 !read_number(&arguments, "--bit-rate", &options.bit_rate))
            fail(BAD_USAGE, "no option '%s'; see --help", *arguments);
    }

    static thinwire_handset handset;
    start(&handset, &options);
    encode_input(&handset);
    return EXIT_SUCCESS;
}
