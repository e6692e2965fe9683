/* Mel spectra, by a radix-4 transform in index. The reference is stages/codec/neural/mel.py. */
#include "parts.h"
#include "tables.h"

typedef struct thinwire_spectrum_scratch points;

typedef struct {
    float re, im;
} complex_float;

static inline complex_float times(complex_float z, float re, float im) {
    return (complex_float){z.re * re - z.im * im, z.re * im + z.im * re};
}

/* The transform of the four points that begin at `first` and lie `step` apart. */
static inline void butterfly(const points *z, int first, int step, complex_float out[4]) {
    const float *re = z->re + first, *im = z->im + first;
    const complex_float even_sum = {re[0] + re[2 * step], im[0] + im[2 * step]};
    const complex_float even_rest = {re[0] - re[2 * step], im[0] - im[2 * step]};
    const complex_float odd_sum = {re[step] + re[3 * step], im[step] + im[3 * step]};
    const complex_float odd_rest = {re[step] - re[3 * step], im[step] - im[3 * step]};
    out[0] = (complex_float){even_sum.re + odd_sum.re, even_sum.im + odd_sum.im};
    out[1] = (complex_float){even_rest.re + odd_rest.im, even_rest.im - odd_rest.re};
    out[2] = (complex_float){even_sum.re - odd_sum.re, even_sum.im - odd_sum.im};
    out[3] = (complex_float){even_rest.re - odd_rest.im, even_rest.im + odd_rest.re};
}

static inline void put(points *z, int index, complex_float value) {
    z->re[index] = value.re;
    z->im[index] = value.im;
}

static inline void pass(points *z, int step, int first_twiddle) {
    const float(*w)[FFT_TWIDDLES] = thinwire_twiddles;
    for (int group = 0; group < FFT_POINTS; group += 4 * step) {
        for (int n = 0; n < step; n++) {
            const int first = group + n, t = first_twiddle + n;
            complex_float out[4];
            butterfly(z, first, step, out);
            put(z, first, out[0]);
            put(z, first + step, times(out[1], w[0][t], w[1][t]));
            put(z, first + 2 * step, times(out[2], w[2][t], w[3][t]));
            put(z, first + 3 * step, times(out[3], w[4][t], w[5][t]));
        }
    }
}

static void transform(points *z) {
    pass(z, 64, 0);
    pass(z, 16, 64);
    pass(z, 4, 64 + 16);
    for (int first = 0; first < FFT_POINTS; first += 4) {
        complex_float out[4];
        butterfly(z, first, 1, out);
        for (int n = 0; n < 4; n++) put(z, first + n, out[n]);
    }
}

/* The 512 real samples were transformed as 256 complex ones, with the even samples as the real
 * parts and the odd ones as the imaginary parts. This separates the two and combines them into the
 * true spectrum. That doubles each amplitude, and the window is scaled to make up for it. */
static void power_spectrum(points *z) {
    for (int bin = 0; bin <= FFT_POINTS / 2; bin++) {
        const int low = thinwire_bin_offset[bin];
        const int high = thinwire_bin_offset[(FFT_POINTS - bin) & (FFT_POINTS - 1)];
        const complex_float even = {z->re[low] + z->re[high], z->im[low] - z->im[high]};
        complex_float odd = {z->im[low] + z->im[high], z->re[high] - z->re[low]};
        odd = times(odd, thinwire_real_twiddles[0][bin], thinwire_real_twiddles[1][bin]);
        const complex_float sum = {even.re + odd.re, even.im + odd.im};
        const complex_float rest = {even.re - odd.re, even.im - odd.im};
        z->power[bin] = sum.re * sum.re + sum.im * sum.im;
        z->power[FFT_POINTS - bin] = rest.re * rest.re + rest.im * rest.im;
    }
}

void thinwire_mel_power(const int16_t *samples, float *bands, points *z) {
    for (int n = 0; n < THINWIRE_WINDOW_SAMPLES / 2; n++) {
        z->re[n] = samples[2 * n] * thinwire_window[2 * n];
        z->im[n] = samples[2 * n + 1] * thinwire_window[2 * n + 1];
    }
    for (int n = THINWIRE_WINDOW_SAMPLES / 2; n < FFT_POINTS; n++) z->re[n] = z->im[n] = 0;
    transform(z);
    power_spectrum(z);

    const float *weight = thinwire_mel_weights;
    for (int band = 0; band < THINWIRE_BANDS; band++) {
        const float *bin = z->power + thinwire_mel_spans[band][0];
        float sum = 0;
        for (int n = thinwire_mel_spans[band][1]; n > 0; n--) sum += *bin++ * *weight++;
        bands[band] = sum;
    }
}
