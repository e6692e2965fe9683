/* The context model, which says how likely each symbol of a frame is. The reference is
 * stages/codec/neural/context_model.py, which explains the method and the constants.
 *
 * tools/generate.py refuses weights with which a sum could overflow 32 bits. */
#include <string.h>

#include "model.h"

enum { WEIGHT_BITS = 10, LOWEST_OCTAVE = -2, OCTAVES = 9, LOWEST_OCTAVE_SHIFT = 13 };

/* C leaves this to the compiler, and a server must find exactly the same shares. */
typedef char a_right_shift_rounds_down[-3 >> 1 == -2 ? 1 : -1];

/* A logistic distribution, for a value with this step. */
struct curve {
    int32_t step, twice_centre, factor, shift;
};

static int32_t clamp(int32_t value, int32_t least, int32_t most) {
    return value < least ? least : value > most ? most : value;
}

static int32_t activate(int32_t sum) { return clamp(sum >> WEIGHT_BITS, 0, LARGEST_VALUE); }

/* Adds one input's part to a layer's sums. Their count is a multiple of four. */
static void add_input(int32_t *sums, int count, const int16_t *weights, int32_t input) {
    if (!input) return;
    for (const int32_t *end = sums + count; sums < end; sums += 4, weights += 4) {
        sums[0] += weights[0] * input;
        sums[1] += weights[1] * input;
        sums[2] += weights[2] * input;
        sums[3] += weights[3] * input;
    }
}

static void read_history(const struct thinwire_history *history, int rate, int32_t *outputs) {
    const struct thinwire_context_model *model = &thinwire_context;
    int32_t sums[HIDDEN_UNITS];
    for (int n = 0; n < HIDDEN_UNITS; n++)
        sums[n] = model->history_bias[history->frames][n] + model->rate_bias[rate][n];
    for (int n = 0; n < history->frames * VALUES; n++)
        add_input(sums, HIDDEN_UNITS, model->history[n], history->values[n / VALUES][n % VALUES]);
    memcpy(outputs, model->hidden_bias[rate], sizeof model->hidden_bias[rate]);
    for (int n = 0; n < HIDDEN_UNITS; n++)
        add_input(outputs, HIDDEN_OUTPUTS, model->hidden[n], activate(sums[n]));
}

static struct curve curve_of(int32_t step, int32_t centre_sum, int32_t sharpness_sum) {
    const int32_t centre = clamp(centre_sum >> WEIGHT_BITS, -LARGEST_VALUE, LARGEST_VALUE);
    const int32_t sixteenths = sharpness_sum >> (WEIGHT_BITS + VALUE_BITS - 4);
    const int32_t place =
        clamp(sixteenths - LOWEST_OCTAVE * STEPS_PER_OCTAVE, 0, OCTAVES * STEPS_PER_OCTAVE - 1);
    return (struct curve){step, 2 * centre, thinwire_context.octave[place % STEPS_PER_OCTAVE],
                          LOWEST_OCTAVE_SHIFT - place / STEPS_PER_OCTAVE};
}

/* The counts of all the symbols under this one. */
static uint16_t counts_below(int symbol, const struct curve *curve) {
    if (symbol <= -LARGEST_SYMBOL) return 0;
    if (symbol > LARGEST_SYMBOL) return TOTAL_COUNTS;
    const int32_t distance = (2 * symbol - 1) * curve->step - curve->twice_centre;
    const int32_t place = (distance * curve->factor >> curve->shift) + LOGISTIC_REACH;
    const int counts = thinwire_context.logistic[clamp(place, 0, 2 * LOGISTIC_REACH - 1)];
    return (uint16_t)(counts + symbol + LARGEST_SYMBOL);
}

void thinwire_find_shares(const struct thinwire_history *history, int rate, const int16_t *symbols,
                          struct thinwire_share *shares) {
    const struct thinwire_context_model *model = &thinwire_context;
    int32_t sums[HIDDEN_OUTPUTS];
    int16_t units[FRAME_UNITS];
    read_history(history, rate, sums);
    for (int place = 0; place < VALUES; place++) {
        /* Most symbols are zero, and those leave the units as they were. */
        if (place == 0 || symbols[place - 1])
            for (int n = 0; n < FRAME_UNITS; n++) units[n] = (int16_t)activate(sums[n]);
        int32_t centre_sum = sums[FRAME_UNITS + 2 * place];
        int32_t sharpness_sum = sums[FRAME_UNITS + 2 * place + 1];
        for (int n = 0; n < FRAME_UNITS; n++) {
            centre_sum += model->output[place][0][n] * units[n];
            sharpness_sum += model->output[place][1][n] * units[n];
        }
        const struct curve curve = curve_of(model->steps[rate][place], centre_sum, sharpness_sum);
        shares[place].start = counts_below(symbols[place], &curve);
        shares[place].stop = counts_below(symbols[place] + 1, &curve);
        add_input(sums, FRAME_UNITS, model->earlier[place], symbols[place] * curve.step);
    }
}
