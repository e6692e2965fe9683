/* thinwire-encode: raw audio on standard input, and a message in hexadecimal on each line out. */
#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "thinwire.h"

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

enum { CHUNK_SAMPLES = 320, BAD_USAGE = 2 };

static const char HELP[] =
    "usage: thinwire-encode [--mtu BYTES] [--bit-rate BIT/S] < AUDIO\n"
    "\n"
    "Finds the speech in raw audio (16 kHz, mono, signed 16-bit little-endian), and prints its\n"
    "voice-1 messages in hexadecimal, one to a line, for 'thinwire recognize -'.\n"
    "\n"
    "  --mtu BYTES       the longest message, from 11 up (default 51)\n"
    "  --bit-rate BIT/S  200, 400, 600 or 800 (default 400)\n";

static void fail(int status, const char *format, ...) {
    va_list values;
    va_start(values, format);
    fputs("thinwire-encode: ", stderr);
    vfprintf(stderr, format, values);
    fputc('\n', stderr);
    va_end(values);
    exit(status);
}

static void print_message(void *context, const uint8_t *message, size_t size) {
    (void)context;
    for (size_t n = 0; n < size; n++) printf("%02x", message[n]);
    /* A radio may be waiting at the other end of a pipe. */
    if (putchar('\n') == EOF || fflush(stdout))
        fail(EXIT_FAILURE, "cannot write the messages: %s", strerror(errno));
}

/* If the next arguments are `name N` or `name=N`, this reads N and steps on to the last of them. */
static bool read_option(char ***arguments, const char *name, int *value) {
    const size_t length = strlen(name);
    const char *argument = **arguments;
    if (strncmp(argument, name, length) || (argument[length] && argument[length] != '='))
        return false;
    const char *text = argument[length] ? argument + length + 1 : *++*arguments;
    if (!text) fail(BAD_USAGE, "%s needs a number", name);
    char *end;
    const long number = strtol(text, &end, 10);
    if (end == text || *end || number < 0 || number > INT_MAX)
        fail(BAD_USAGE, "%s needs a whole number, not '%s'", name, text);
    *value = (int)number;
    return true;
}

/* A file's header and its compressed or resampled audio would be coded as noise. */
static void refuse_audio_files(const uint8_t *bytes, size_t size) {
    static const char marks[][5] = {"RIFF", "RF64", "FORM", "fLaC",
                                    "OggS", "ID3\3", "ID3\4", ".snd"};
    if (size < 8) return;
    bool marked = !memcmp(bytes + 4, "ftyp", 4);
    for (size_t n = 0; n < sizeof marks / sizeof *marks; n++) marked |= !memcmp(bytes, marks[n], 4);
    if (marked)
        fail(EXIT_FAILURE, "the input is an audio file, not raw samples; convert it with "
                           "'sox FILE -t raw -r 16000 -c 1 -b 16 -e signed -L -'");
}

static void encode_input(thinwire_handset *handset) {
    uint8_t bytes[2 * CHUNK_SAMPLES];
    int16_t samples[CHUNK_SAMPLES];
    size_t size = sizeof bytes;
    for (bool first = true; size == sizeof bytes; first = false) {
        size = fread(bytes, 1, sizeof bytes, stdin);
        if (first) refuse_audio_files(bytes, size);
        for (size_t n = 0; n < size / 2; n++)
            samples[n] = (int16_t)(((bytes[2 * n + 1] ^ 0x80) - 0x80) * 256 + bytes[2 * n]);
        thinwire_push(handset, samples, size / 2);
    }
    const int read_error = errno;
    thinwire_finish(handset);
    if (ferror(stdin)) fail(EXIT_FAILURE, "cannot read the audio: %s", strerror(read_error));
    if (size % 2) fputs("thinwire-encode: the audio ends in the middle of a sample\n", stderr);
}

int main(int count, char **arguments) {
    int mtu = 51, bit_rate = 400;
    while (count && *++arguments) {
        if (!strcmp(*arguments, "--help") || !strcmp(*arguments, "-h")) {
            fputs(HELP, stdout);
            return EXIT_SUCCESS;
        }
        if (!read_option(&arguments, "--mtu", &mtu) &&
            !read_option(&arguments, "--bit-rate", &bit_rate))
            fail(BAD_USAGE, "no option '%s'; see --help", *arguments);
    }

    static thinwire_handset handset;
    const thinwire_config config = {bit_rate, (size_t)mtu, true, print_message, NULL};
    const thinwire_status status = thinwire_init(&handset, &config);
    if (status == THINWIRE_BAD_BIT_RATE)
        fail(BAD_USAGE, "--bit-rate should be 200, 400, 600 or 800, not %d", bit_rate);
    if (status == THINWIRE_BAD_MTU) fail(BAD_USAGE, "--mtu should be at least 11, not %d", mtu);
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
#endif
    encode_input(&handset);
    return EXIT_SUCCESS;
}
