/* Calls the library as the tests direct, and prints each message in hexadecimal.
 *
 *   drive hands-free|button BIT_RATE MTU CHUNK_SAMPLES FILE...
 *
 * It finishes after each file of raw audio. Its exit status is that of thinwire_init, after which
 * it goes on even if that failed. */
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
    if (argc < 5) return CANNOT_RUN;
    const thinwire_config config = {atoi(argv[2]), strtoul(argv[3], NULL, 10),
                                    !strcmp(argv[1], "hands-free"), print_message, stdout};
    const size_t chunk_samples = strtoul(argv[4], NULL, 10);
    thinwire_handset *handset = malloc(sizeof *handset);
    int16_t *samples = malloc(chunk_samples * sizeof *samples);
    if (!handset || !samples) exit(CANNOT_RUN);
    /* The library must not count on memory that starts as zeros. */
    memset(handset, 0xA5, sizeof *handset);
    const thinwire_status status = thinwire_init(handset, &config);

    for (int n = 5; n < argc; n++) {
        FILE *audio = fopen(argv[n], "rb");
        if (!audio) exit(CANNOT_RUN);
        thinwire_push(handset, NULL, 0);
        for (size_t count; (count = fread(samples, sizeof *samples, chunk_samples, audio));)
            thinwire_push(handset, samples, count);
        thinwire_finish(handset);
        fclose(audio);
    }
    free(samples);
    free(handset);
    return (int)status;
}
