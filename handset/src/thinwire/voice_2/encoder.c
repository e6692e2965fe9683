/* The frames of voice-2: the network's values in fixed point, and the level of the voice.
 * The reference is stages/codec/neural/vbr_encoder.py. */
#include "../maths.h"
#include "model.h"

#define LOWEST_LEVEL_DB (-90.0f)
#define LEVEL_STEP_DB 6.0f

static const struct thinwire_layers layers = {
    VIEW_OF(thinwire_voice_2.first), VIEW_OF(thinwire_voice_2.last), thinwire_voice_2.blocks,
    THINWIRE_VOICE_2_BLOCKS, THINWIRE_VOICE_2_LOOK_AHEAD_FRAMES};

static int16_t to_fixed_point(float value) {
    const float scaled = smaller(larger(value * (1 << VALUE_BITS), -LARGEST_VALUE), LARGEST_VALUE);
    /* A cast rounds towards zero, so the value is made positive for it. */
    return (int16_t)((int32_t)(scaled + (LARGEST_VALUE + 0.5f)) - LARGEST_VALUE);
}

/* A change costs bits, so the level stays until it is wrong by a whole step. */
static int follow_level(int level, float mean_db) {
    const float exact = smaller(larger((mean_db - LOWEST_LEVEL_DB) / LEVEL_STEP_DB, 0), LEVELS - 1);
    const float error = exact - (float)level;
    return level < 0 || error > 1 || error < -1 ? (int)(exact + 0.5f) : level;
}

static void pack_held(struct thinwire_voice_2_encoder *encoder) {
    for (int n = 0; n < encoder->held_frames; n++)
        thinwire_pack_frame(&encoder->state->packer, encoder->held + n);
    encoder->held_frames = 0;
}

static void code_frame(thinwire_handset *handset, bool known) {
    struct thinwire_voice_2_encoder *encoder = &handset->own.voice_2;
    const float *values = thinwire_run_network(handset, &layers, encoder->state->past);
    if (!values) return;
    struct thinwire_frame *frame = encoder->held + encoder->held_frames++;
    encoder->level = follow_level(encoder->level, thinwire_mean_db(&handset->analysis));
    frame->level = (int16_t)encoder->level;
    for (int n = 0; n < VALUES; n++) frame->values[n] = to_fixed_point(values[n]);
    /* The detector decides before the room runs out. Even if not, nothing is overwritten. */
    if (known || encoder->held_frames == THINWIRE_UNDECIDED_FRAMES) pack_held(encoder);
}

static void send_rest(thinwire_handset *handset) {
    thinwire_pack_rest(&handset->own.voice_2.state->packer);
}

static void reset(thinwire_handset *handset) {
    struct thinwire_voice_2_encoder *encoder = &handset->own.voice_2;
    memset(encoder->state->past, 0, sizeof encoder->state->past);
    encoder->held_frames = 0;
    encoder->level = -1;
}

static const struct thinwire_codec codec = {THINWIRE_VOICE_2_LOOK_AHEAD_FRAMES, code_frame,
                                            send_rest, reset};

int thinwire_voice_2_rate(int bit_rate) {
    if (bit_rate < LOWEST_BIT_RATE || bit_rate % BIT_RATE_STEP) return -1;
    const int rate = (bit_rate - LOWEST_BIT_RATE) / BIT_RATE_STEP;
    return rate < RATES ? rate : -1;
}

void thinwire_start_voice_2(thinwire_handset *handset, thinwire_voice_2_state *state,
                            bool hands_free) {
    handset->own.voice_2.state = state;
    thinwire_start(handset, &codec, hands_free);
}
