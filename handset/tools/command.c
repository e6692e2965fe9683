/* What the commands share: their errors, their options and reading audio. */
#include "command.h"

#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

enum { CHUNK_SAMPLES = 320 };

void warning(const char *text) { fprintf(stderr, "%s: %s\n", PROGRAM, text); }

void fail(int status, const char *format, ...) {
    va_list values;
    va_start(values, format);
    fprintf(stderr, "%s: ", PROGRAM);
    vfprintf(stderr, format, values);
    fputc('\n', stderr);
    va_end(values);
    exit(status);
}

const char *read_text(char ***arguments, const char *name, const char *kind) {
    const size_t length = strlen(name);
    const char *argument = **arguments;
    if (strncmp(argument, name, length) || (argument[length] && argument[length] != '='))
        return NULL;
    const char *text = argument[length] ? argument + length + 1 : *++*arguments;
    if (!text) fail(BAD_USAGE, "%s needs a %s", name, kind);
    return text;
}

bool read_number(char ***arguments, const char *name, int *value) {
    const char *text = read_text(arguments, name, "number");
    if (!text) return false;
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

void encode_input(thinwire_handset *handset) {
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
#endif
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
    if (size % 2) warning("the audio ends in the middle of a sample");
}
