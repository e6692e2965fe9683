/* The encoder's input: log-mel spectra, less a running mean that takes out the microphone.
 * The reference is stages/codec/neural/analysis.py, which explains the constants. */
#include "maths.h"
#include "parts.h"

#define POWER_FLOOR 1e-9f
#define MEAN_DECAY 0.98f
#define LOUDNESS_EXPONENT 0.4f
#define LOWEST_NEPERS (-12.0f)
#define DEVIATION_SCALE 3.0f
#define MEAN_OFFSET 9.0f
#define MEAN_SCALE 6.0f

enum { OVERLAP_SAMPLES = THINWIRE_WINDOW_SAMPLES - THINWIRE_HOP_SAMPLES };

static void update_mean(struct thinwire_analysis *analysis, float mean[THINWIRE_BANDS]) {
    float total = 0;
    for (int band = 0; band < THINWIRE_BANDS; band++) {
        float sum = 0;
        for (int hop = 0; hop < THINWIRE_FRAME_HOPS; hop++) sum += analysis->inputs[hop][band];
        mean[band] = sum / THINWIRE_FRAME_HOPS;
        total += mean[band];
    }
    const float weight = exponential(LOUDNESS_EXPONENT * total / THINWIRE_BANDS);
    analysis->mean_weight = MEAN_DECAY * analysis->mean_weight + weight;
    for (int band = 0; band < THINWIRE_BANDS; band++) {
        analysis->mean_sum[band] = MEAN_DECAY * analysis->mean_sum[band] + weight * mean[band];
        mean[band] = analysis->mean_sum[band] / analysis->mean_weight;
    }
}

static void subtract_mean(struct thinwire_analysis *analysis) {
    float *mean = analysis->inputs[THINWIRE_FRAME_HOPS];
    update_mean(analysis, mean);
    for (int hop = 0; hop < THINWIRE_FRAME_HOPS; hop++) {
        float *bands = analysis->inputs[hop];
        for (int band = 0; band < THINWIRE_BANDS; band++)
            bands[band] = larger(bands[band] - mean[band], LOWEST_NEPERS) * (1 / DEVIATION_SCALE);
    }
    for (int band = 0; band < THINWIRE_BANDS; band++)
        mean[band] = (mean[band] + MEAN_OFFSET) * (1 / MEAN_SCALE);
}

bool thinwire_analyse(struct thinwire_analysis *analysis, const int16_t *hop,
                      struct thinwire_spectrum_scratch *scratch) {
    int16_t *window = analysis->window;
    memmove(window, window + THINWIRE_HOP_SAMPLES, OVERLAP_SAMPLES * sizeof *window);
    if (hop)
        memcpy(window + OVERLAP_SAMPLES, hop, THINWIRE_HOP_SAMPLES * sizeof *window);
    else
        memset(window + OVERLAP_SAMPLES, 0, THINWIRE_HOP_SAMPLES * sizeof *window);

    float *bands = analysis->inputs[analysis->hops];
    thinwire_mel_power(window, bands, scratch);
    for (int band = 0; band < THINWIRE_BANDS; band++)
        bands[band] = logarithm(bands[band] + POWER_FLOOR);

    if (++analysis->hops < THINWIRE_FRAME_HOPS) return false;
    analysis->hops = 0;
    subtract_mean(analysis);
    return true;
}

float thinwire_mean_db(const struct thinwire_analysis *analysis) {
    float sum = 0;
    for (int band = 0; band < THINWIRE_BANDS; band++)
        sum += analysis->inputs[THINWIRE_FRAME_HOPS][band];
    return DB_PER_NEPER * (sum / THINWIRE_BANDS * MEAN_SCALE - MEAN_OFFSET);
}
