/* Gives voice-2's run packer the frames on standard input, and prints each message in hexadecimal.
 *
 *   pack voice-2|voice-2-fill BIT_RATE MTU
 *
 * A frame is a level and the values, as 16-bit integers. A negative level ends the utterance.
 * Before each message comes a line of comment with its run's first frame, frames and last flag. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "thinwire/voice_2/voice_2.h"

static void (*send_run)(void *context, const struct thinwire_run *run);

static void print_run(void *context, const struct thinwire_run *run) {
    printf("# %d %d %d\n", run->first_frame, run->frames, run->last);
    send_run(context, run);
}

static void print_message(void *file, const uint8_t *message, size_t size) {
    for (size_t n = 0; n < size; n++) fprintf(file, "%02x", message[n]);
    fputc('\n', file);
}

int main(int argc, char **argv) {
    static thinwire_handset handset;
    static thinwire_voice_2_state state;
    if (argc != 4) return EXIT_FAILURE;
    const thinwire_config config = {atoi(argv[2]), strtoul(argv[3], NULL, 10), false, print_message,
                                    stdout};
    if (thinwire_init_voice_2(&handset, &state, &config, !strcmp(argv[1], "voice-2-fill")))
        return EXIT_FAILURE;
    send_run = state.packer.take_run;
    state.packer.take_run = print_run;
    for (struct thinwire_frame frame; fread(&frame, sizeof frame, 1, stdin);) {
        if (frame.level < 0)
            thinwire_pack_rest(&state.packer);
        else
            thinwire_pack_frame(&state.packer, &frame);
    }
    return EXIT_SUCCESS;
}
