/* A handset that sends each run of voice-2 as a message, as docs/formats.md specifies it. */
#include <string.h>

#include "voice_2.h"

enum { CODEC_BYTE = 0x83 };

static void send_run(void *sender, const struct thinwire_run *run) {
    uint8_t message[THINWIRE_LONGEST_MESSAGE_BYTES];
    memcpy(message + THINWIRE_HEADER_BYTES, run->bytes, (size_t)run->size);
    thinwire_number_utterance(sender, run->bytes, run->size);
    thinwire_send_message(sender, message, (size_t)(THINWIRE_HEADER_BYTES + run->size),
                          run->first_frame, false, run->last);
}

thinwire_status thinwire_init_voice_2(thinwire_handset *handset, thinwire_voice_2_state *state,
                                      const thinwire_config *config, bool fill) {
    memset(handset, 0, sizeof *handset);
    const int rate = thinwire_voice_2_rate(config->bit_rate);
    if (rate < 0) return THINWIRE_BAD_BIT_RATE;
    int body_bytes;
    const thinwire_status status =
        thinwire_open_sender(&handset->sender, config, SHORTEST_RUN_BYTES, &body_bytes);
    if (status != THINWIRE_OK) return status;

    handset->sender.codec_byte = CODEC_BYTE;
    handset->sender.rate = rate;
    thinwire_open_packer(&state->packer, rate, body_bytes, fill, send_run, &handset->sender);
    thinwire_start_voice_2(handset, state, config->hands_free);
    return THINWIRE_OK;
}
