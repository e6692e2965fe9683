/* The weights of voice-2. tools/generate.py writes their values to model.c. */
#ifndef THINWIRE_MODEL_H
#define THINWIRE_MODEL_H

#include "../weights.h"
#include "voice_2.h"

struct thinwire_voice_2_weights {
    DENSE_LAYER(THINWIRE_CHANNELS, THINWIRE_INPUTS) first;
    struct thinwire_block blocks[THINWIRE_VOICE_2_BLOCKS];
    DENSE_LAYER(VALUES, THINWIRE_CHANNELS) last;
};

enum {
    HIDDEN_UNITS = 96,
    FRAME_UNITS = 32,
    /* The hidden units feed the frame units, and each value's centre and sharpness. */
    HIDDEN_OUTPUTS = FRAME_UNITS + 2 * VALUES,
    LOGISTIC_REACH = 352,
    STEPS_PER_OCTAVE = 16
};

/* `history`, `hidden` and `earlier` have a row for each input. */
struct thinwire_context_model {
    int32_t history_bias[THINWIRE_HISTORY_FRAMES + 1][HIDDEN_UNITS];
    int32_t rate_bias[RATES][HIDDEN_UNITS];
    int32_t hidden_bias[RATES][HIDDEN_OUTPUTS];
    int16_t steps[RATES][VALUES];
    int16_t history[THINWIRE_HISTORY_FRAMES * VALUES][HIDDEN_UNITS];
    int16_t hidden[HIDDEN_UNITS][HIDDEN_OUTPUTS];
    int16_t earlier[VALUES][FRAME_UNITS];
    int16_t output[VALUES][2][FRAME_UNITS];
    int16_t logistic[2 * LOGISTIC_REACH];
    int16_t octave[STEPS_PER_OCTAVE];
};

extern const struct thinwire_voice_2_weights thinwire_voice_2;
extern const struct thinwire_context_model thinwire_context;

#endif
