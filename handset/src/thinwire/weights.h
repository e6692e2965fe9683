/* The encoder's weights. tools/generate.py writes their values to weights.c. */
#ifndef THINWIRE_WEIGHTS_H
#define THINWIRE_WEIGHTS_H

#include "state.h"

/* The floats also align the bytes, which are read four at a time. */
#define DENSE_LAYER(rows, columns)        \
    struct {                              \
        float scales[rows], bias[rows];   \
        int8_t weights[rows * columns];   \
    }

struct thinwire_block {
    float tap_scales[THINWIRE_CHANNELS];
    int8_t taps[THINWIRE_TAPS][THINWIRE_CHANNELS]; /* The oldest is first. */
    DENSE_LAYER(THINWIRE_HIDDEN, THINWIRE_CHANNELS) up;
    DENSE_LAYER(THINWIRE_CHANNELS, THINWIRE_HIDDEN) down;
};

struct thinwire_weights {
    DENSE_LAYER(THINWIRE_CHANNELS, THINWIRE_INPUTS) first;
    struct thinwire_block blocks[THINWIRE_BLOCKS];
    DENSE_LAYER(THINWIRE_VALUES, THINWIRE_CHANNELS) last;
};

extern const struct thinwire_weights thinwire_voice_1;

#endif
