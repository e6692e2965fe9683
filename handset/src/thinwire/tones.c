/* Telling beeps, DTMF and call-progress tones from speech.
 * The reference is stages/audio/vad/tones.py, which explains the method and the constants. */
#include "maths.h"
#include "parts.h"

#define PURITY_DB 28.0f
#define PURITY_AT_ONSET_DB 21.0f
#define PURITY_TO_CONTINUE_DB 15.0f
#define ONSET_RISE_DB 12.0f
/* The power of a 340 Hz sinusoid's differences, as a share of its own. */
#define LEAST_SLOPE 0.017800525f
#define SILENT_SLOPE 1e-6f

enum {
    SHORT_LAG_SAMPLES = 34,
    HISTORY_SAMPLES = 4 * THINWIRE_TONE_LONG_LAG_SAMPLES,
    WHOLE_MASK = (2 << THINWIRE_TONE_DELAY_HOPS) - 1
};

/* The sums of products of the outer pair of samples, the inner pair and the centre. */
static struct thinwire_tone_sums products(const float *hop, int lag) {
    struct thinwire_tone_sums sums = {0, 0, 0, 0, 0, 0, 0};
    for (const float *x = hop; x < hop + THINWIRE_HOP_SAMPLES; x++) {
        const float outer = x[-4 * lag] + x[0], inner = x[-3 * lag] + x[-lag];
        const float centre = x[-2 * lag], step = x[1 - 2 * lag] - centre;
        sums.oo += outer * outer;
        sums.oi += outer * inner;
        sums.oc += outer * centre;
        sums.ii += inner * inner;
        sums.ic += inner * centre;
        sums.cc += centre * centre;
        sums.slope += step * step;
    }
    return sums;
}

/* How far the best two sinusoids stand above the rest of the window that ends with this hop. */
static float purity_db(struct thinwire_tone_sums *window, const float *hop, int lag) {
    struct thinwire_tone_sums all = products(hop, lag);
    memmove(window + 1, window, (THINWIRE_TONE_WINDOW_HOPS - 1) * sizeof *window);
    window[0] = all;
    for (int age = 1; age < THINWIRE_TONE_WINDOW_HOPS; age++) {
        all.oo += window[age].oo;
        all.oi += window[age].oi;
        all.oc += window[age].oc;
        all.ii += window[age].ii;
        all.ic += window[age].ic;
        all.cc += window[age].cc;
        all.slope += window[age].slope;
    }
    const float power = all.cc;
    if (power <= SILENT_SLOPE / 4 || all.slope <= LEAST_SLOPE * power + SILENT_SLOPE) return 0;
    /* The centre is eliminated first, as Cramer's rule would cancel too much in floats. */
    const float cc = 1.0001f * power, share = all.ic / cc;
    const float ii = all.ii + 2e-4f * power - share * all.ic, oi = all.oi - share * all.oc;
    const float a = oi / larger(ii, 2e-4f * power), b = (all.oc - a * all.ic) / cc;
    const float noise = (all.oo - all.oc / cc * all.oc - a * oi) / (2 + 2 * a * a + b * b);
    return decibels(power / larger(noise, 1e-6f * power));
}

void thinwire_reset_tones(struct thinwire_tones *tones) {
    memset(tones, 0, sizeof *tones);
    for (int age = 0; age <= THINWIRE_TONE_DELAY_HOPS; age++) tones->levels_db[age] = -ENDLESS_DB;
}

float *thinwire_next_tone_hop(struct thinwire_tones *tones) {
    memmove(tones->samples, tones->samples + THINWIRE_HOP_SAMPLES, HISTORY_SAMPLES * sizeof(float));
    return tones->samples + HISTORY_SAMPLES;
}

void thinwire_find_tones(struct thinwire_tones *tones, float level_db) {
    const float *hop = tones->samples + HISTORY_SAMPLES;
    const float least_db = smaller(purity_db(tones->sums[0], hop, SHORT_LAG_SAMPLES),
                                   purity_db(tones->sums[1], hop, THINWIRE_TONE_LONG_LAG_SAMPLES));

    const bool was_in_tone = tones->in_tone;
    const bool rose = level_db > tones->levels_db[THINWIRE_TONE_DELAY_HOPS] + ONSET_RISE_DB;
    tones->in_tone =
        least_db > (was_in_tone ? PURITY_TO_CONTINUE_DB : rose ? PURITY_AT_ONSET_DB : PURITY_DB);
    memmove(tones->levels_db + 1, tones->levels_db, THINWIRE_TONE_DELAY_HOPS * sizeof level_db);
    tones->levels_db[0] = level_db;
    /* A tone is known only some hops after it begins, and it ends somewhere in the next hop. */
    tones->mask = tones->in_tone ? WHOLE_MASK : (tones->mask << 1 | was_in_tone) & WHOLE_MASK;
}
