/* The encoder's network and its quantiser. The references are layers.py, quantizer.py and
 * voice_encoder.py in stages/codec/neural.
 *
 * Each vector of activations is scaled by its own peak to fill 16 bits, so nothing can clip and
 * no range has to be calibrated. */
#include "maths.h"
#include "parts.h"
#include "tables.h"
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

static void dense(const int8_t *weights, const float *scales, const float *bias, int rows,
                  int columns, const float *inputs, float gain, float *outputs) {
    union {
        int16_t values[THINWIRE_INPUTS];
        int32_t alignment;
    } vector;
    int32_t sums[THINWIRE_HIDDEN];
    gain *= to_sixteen_bits(inputs, columns, vector.values);
    thinwire_multiply(weights, rows, columns, vector.values, sums);
    for (int n = 0; n < rows; n++) outputs[n] = (float)sums[n] * gain * scales[n] + bias[n];
}

/* Runs a layer on its inputs times a gain. The outputs may overwrite the inputs. */
#define DENSE(layer, inputs, gain, outputs)                                                       \
    dense((layer).weights, (layer).scales, (layer).bias, sizeof(layer).bias / sizeof(float),      \
          sizeof(layer).weights / (sizeof(layer).bias / sizeof(float)), inputs, gain, outputs)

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

static void run_block(struct thinwire_network *network, int depth, float *row) {
    const struct thinwire_block *block = thinwire_voice_1.blocks + depth;
    struct thinwire_past_row *past = network->past[depth];
    float change[THINWIRE_HIDDEN];
    convolve(block, past, network->oldest, row, change);
    DENSE(block->up, change, normalizing_gain(change), change);
    for (int n = 0; n < THINWIRE_HIDDEN; n++) change[n] = larger(change[n], 0);
    DENSE(block->down, change, 1, change);

    struct thinwire_past_row *newest = past + network->oldest;
    newest->scale = to_sixteen_bits(row, THINWIRE_CHANNELS, newest->values);
    if (depth < THINWIRE_LOOK_AHEAD_FRAMES) {
        /* The block looks one frame ahead, so its output stands for the row before. */
        const struct thinwire_past_row *before =
            past + (network->oldest + PAST_ROWS - 1) % PAST_ROWS;
        for (int n = 0; n < THINWIRE_CHANNELS; n++) row[n] = before->values[n] * before->scale;
    }
    for (int n = 0; n < THINWIRE_CHANNELS; n++) row[n] += change[n];
}

static int level_of_eight(float value) {
    int level = 0;
    while (level < 7 && value >= thinwire_level_edges[level]) level++;
    return level;
}

bool thinwire_encode(struct thinwire_network *network, const float *inputs, uint8_t *codes) {
    float row[THINWIRE_CHANNELS];
    DENSE(thinwire_voice_1.first, inputs, 1, row);
    for (int depth = 0; depth < THINWIRE_BLOCKS; depth++) run_block(network, depth, row);
    network->oldest = (network->oldest + 1) % PAST_ROWS;
    /* The first outputs stand for the time before the utterance began. */
    if (network->frames < THINWIRE_LOOK_AHEAD_FRAMES) {
        network->frames++;
        return false;
    }
    DENSE(thinwire_voice_1.last, row, normalizing_gain(row), row);
    for (int byte = 0; byte < THINWIRE_FRAME_BYTES; byte++) {
        const float *values = row + 3 * byte;
        codes[byte] = (uint8_t)(level_of_eight(values[0]) << 5 | level_of_eight(values[1]) << 2 |
                                level_of_eight(values[2]) >> 1);
    }
    return true;
}
