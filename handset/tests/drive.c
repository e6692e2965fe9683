/* Calls the library as the tests direct, and prints each message in hexadecimal.
 *
 *   drive voice-1|voice-2|voice-2-fill hands-free|button BIT_RATE MTU CHUNK_SAMPLES FILE...
 *
 * It finishes after each file of raw audio. Its exit status is that of the init function, after
 * which it goes on even if that failed. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "thinwire.h"

enum { CANNOT_RUN = 100 };

static void print_message(void *file, const uint8_t *message, size_t size) {
    for (size_t n = 0; n < size; n++) fprintf(file, "%02x", message[n]);
    fputc('\n', file);
}

int main(int argc, char **argv) {
    if (argc < 6) return CANNOT_RUN;
    const thinwire_config config = {atoi(argv[3]), strtoul(argv[4], NULL, 10),
                                    !strcmp(argv[2], "hands-free"), print_message, stdout};
    const size_t chunk_samples = strtoul(argv[5], NULL, 10);
    thinwire_handset *handset = malloc(sizeof *handset);
    thinwire_voice_2_state *state = malloc(sizeof *state);
    int16_t *samples = malloc(chunk_samples * sizeof *samples);
    if (!handset || !state || !samples) exit(CANNOT_RUN);
    /* The library must not count on memory that starts as zeros. */
    memset(handset, 0xA5, sizeof *handset);
    memset(state, 0xA5, sizeof *state);
    const thinwire_status status =
        strcmp(argv[1], "voice-1")
            ? thinwire_init_voice_2(handset, state, &config, !strcmp(argv[1], "voice-2-fill"))
            : thinwire_init(handset, &config);

    for (int n = 6; n < argc; n++) {
        FILE *audio = fopen(argv[n], "rb");
        if (!audio) exit(CANNOT_RUN);
        thinwire_push(handset, NULL, 0);
        for (size_t count; (count = fread(samples, sizeof *samples, chunk_samples, audio));)
            thinwire_push(handset, samples, count);
        thinwire_finish(handset);
        fclose(audio);
    }
    free(samples);
    free(state);
    free(handset);
    return (int)status;
}
