/* The codec voice-1, which turns each three values of its network into a byte.
 * The reference is stages/codec/neural/quantizer.py. */
#include <string.h>

#include "parts.h"
#include "tables.h"
#include "weights.h"

enum { CODEC_BYTE = 0x82, LEAST_BODY_BYTES = 7, BIT_RATE_PER_BYTE = 200 };

static const struct thinwire_layers layers = {
    VIEW_OF(thinwire_voice_1.first), VIEW_OF(thinwire_voice_1.last), thinwire_voice_1.blocks,
    THINWIRE_BLOCKS, THINWIRE_LOOK_AHEAD_FRAMES};

static int level_of_eight(float value) {
    int level = 0;
    while (level < 7 && value >= thinwire_level_edges[level]) level++;
    return level;
}

static void code_frame(thinwire_handset *handset, bool known) {
    const float *values = thinwire_run_network(handset, &layers, NULL);
    if (!values) return;
    uint8_t codes[THINWIRE_FRAME_BYTES];
    for (int byte = 0; byte < THINWIRE_FRAME_BYTES; byte++, values += 3)
        codes[byte] = (uint8_t)(level_of_eight(values[0]) << 5 | level_of_eight(values[1]) << 2 |
                                level_of_eight(values[2]) >> 1);
    thinwire_hold_frame(handset, codes);
    if (known) thinwire_send_rounds(handset);
}

static void reset(thinwire_handset *handset) { handset->own.voice_1.held_frames = 0; }

static const struct thinwire_codec codec = {THINWIRE_LOOK_AHEAD_FRAMES, code_frame,
                                            thinwire_send_rest, reset};

thinwire_status thinwire_init(thinwire_handset *handset, const thinwire_config *config) {
    memset(handset, 0, sizeof *handset);
    const int frame_bytes = config->bit_rate / BIT_RATE_PER_BYTE;
    if (config->bit_rate % BIT_RATE_PER_BYTE || frame_bytes < 1 ||
        frame_bytes > THINWIRE_FRAME_BYTES)
        return THINWIRE_BAD_BIT_RATE;
    int body_bytes;
    const thinwire_status status =
        thinwire_open_sender(&handset->sender, config, LEAST_BODY_BYTES, &body_bytes);
    if (status != THINWIRE_OK) return status;

    handset->sender.codec_byte = CODEC_BYTE;
    handset->sender.rate = frame_bytes - 1;
    handset->own.voice_1.frame_bytes = frame_bytes;
    handset->own.voice_1.message_frames = body_bytes / frame_bytes;
    thinwire_start(handset, &codec, config->hands_free);
    return THINWIRE_OK;
}
