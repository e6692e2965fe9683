/* The network of either codec. The references are layers.py and voice_encoder.py in
 * stages/codec/neural.
 *
 * Each vector of activations is scaled by its own peak to fill 16 bits, so nothing can clip and
 * no range has to be calibrated. */
#include "maths.h"
#include "parts.h"
#include "weights.h"

#define NORM_FLOOR 1e-5f
#define LEAST_PEAK 1e-12f

enum { PAST_ROWS = THINWIRE_TAPS - 1 };

/* Rounds values to 16 bits, and gives the scale that turns them back. */
static float to_sixteen_bits(const float *values, int count, int16_t *rounded) {
    /* The bits of a positive float sort as it does, and integers are quicker to compare. */
    int32_t peak_bits = 0;
    for (int n = 0; n < count; n++) {
        int32_t bits;
        memcpy(&bits, values + n, sizeof bits);
        bits &= INT32_MAX;
        peak_bits = bits > peak_bits ? bits : peak_bits;
    }
    float peak;
    memcpy(&peak, &peak_bits, sizeof peak);
    const float gain = INT16_MAX / larger(peak, LEAST_PEAK);
    /* A cast rounds towards zero, so the values are made positive for it. */
    for (int n = 0; n < count; n++)
        rounded[n] = (int16_t)((int32_t)(values[n] * gain + 32768.5f) - 32768);
    return 1 / gain;
}

/* The gain that gives a row a root mean square of one. */
static float normalizing_gain(const float *row) {
    float sum = 0;
    for (int n = 0; n < THINWIRE_CHANNELS; n++) sum += row[n] * row[n];
    return exponential(-0.5f * logarithm(sum / THINWIRE_CHANNELS + NORM_FLOOR));
}

/* Runs a layer on its inputs times a gain. The outputs may overwrite the inputs. */
static void dense(const struct thinwire_dense *layer, const float *inputs, float gain,
                  float *outputs, struct thinwire_network_scratch *scratch) {
    gain *= to_sixteen_bits(inputs, layer->columns, scratch->vector);
    thinwire_multiply(layer->weights, layer->rows, layer->columns, scratch->vector, scratch->sums);
    for (int n = 0; n < layer->rows; n++)
        outputs[n] = (float)scratch->sums[n] * gain * layer->scales[n] + layer->bias[n];
}

static void convolve(const struct thinwire_block *block, const struct thinwire_past_row *past,
                     int oldest, const float *restrict row, float *restrict mixed) {
    for (int n = 0; n < THINWIRE_CHANNELS; n++) mixed[n] = row[n] * block->taps[PAST_ROWS][n];
    for (int tap = 0; tap < PAST_ROWS; tap++) {
        const struct thinwire_past_row *earlier = past + (oldest + tap) % PAST_ROWS;
        for (int n = 0; n < THINWIRE_CHANNELS; n++)
            mixed[n] += (float)((int32_t)earlier->values[n] * block->taps[tap][n]) * earlier->scale;
    }
    for (int n = 0; n < THINWIRE_CHANNELS; n++) mixed[n] *= block->tap_scales[n];
}

static void run_block(const struct thinwire_block *block, struct thinwire_past_row *past,
                      int oldest, bool looks_ahead, struct thinwire_network_scratch *scratch) {
    const struct thinwire_dense up = VIEW_OF(block->up), down = VIEW_OF(block->down);
    float *row = scratch->row, *change = scratch->change;
    convolve(block, past, oldest, row, change);
    dense(&up, change, normalizing_gain(change), change, scratch);
    for (int n = 0; n < THINWIRE_HIDDEN; n++) change[n] = larger(change[n], 0);
    dense(&down, change, 1, change, scratch);

    past[oldest].scale = to_sixteen_bits(row, THINWIRE_CHANNELS, past[oldest].values);
    if (looks_ahead) {
        /* The block looks one frame ahead, so its output stands for the row before. */
        const struct thinwire_past_row *before = past + (oldest + PAST_ROWS - 1) % PAST_ROWS;
        for (int n = 0; n < THINWIRE_CHANNELS; n++) row[n] = before->values[n] * before->scale;
    }
    for (int n = 0; n < THINWIRE_CHANNELS; n++) row[n] += change[n];
}

const float *thinwire_run_network(thinwire_handset *handset, const struct thinwire_layers *layers,
                                  struct thinwire_past_row (*deeper)[PAST_ROWS]) {
    struct thinwire_network *network = &handset->network;
    struct thinwire_network_scratch *scratch = &handset->scratch.network;
    dense(&layers->first, (const float *)handset->analysis.inputs, 1, scratch->row, scratch);
    for (int depth = 0; depth < layers->depth; depth++) {
        struct thinwire_past_row *past =
            depth < THINWIRE_BLOCKS ? network->past[depth] : deeper[depth - THINWIRE_BLOCKS];
        const bool looks_ahead = depth < layers->look_ahead_frames;
        run_block(layers->blocks + depth, past, network->oldest, looks_ahead, scratch);
    }
    network->oldest = (network->oldest + 1) % PAST_ROWS;
    /* The first outputs stand for the time before the utterance began. */
    if (network->frames < layers->look_ahead_frames) {
        network->frames++;
        return NULL;
    }
    dense(&layers->last, scratch->row, normalizing_gain(scratch->row), scratch->row, scratch);
    return scratch->row;
}
