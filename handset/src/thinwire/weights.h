/* The layers of both codecs' networks. tools/generate.py writes voice-1's values to weights.c. */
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

/* A view of a dense layer of any shape. */
struct thinwire_dense {
    const float *scales, *bias;
    const int8_t *weights;
    int rows, columns;
};

#define ROWS_OF(layer) (sizeof(layer).bias / sizeof(float))
#define VIEW_OF(layer)                                                   \
    {(layer).scales, (layer).bias, (layer).weights, (int)ROWS_OF(layer), \
     (int)(sizeof(layer).weights / ROWS_OF(layer))}

/* A view of a network. So many of its first blocks each look one frame ahead. */
struct thinwire_layers {
    struct thinwire_dense first, last;
    const struct thinwire_block *blocks;
    int depth, look_ahead_frames;
};

struct thinwire_weights {
    DENSE_LAYER(THINWIRE_CHANNELS, THINWIRE_INPUTS) first;
    struct thinwire_block blocks[THINWIRE_BLOCKS];
    DENSE_LAYER(THINWIRE_VALUES, THINWIRE_CHANNELS) last;
};

extern const struct thinwire_weights thinwire_voice_1;

#endif
