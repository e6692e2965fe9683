/* The constants of the signal processing. tools/generate.py writes their values to tables.c. */
#ifndef THINWIRE_TABLES_H
#define THINWIRE_TABLES_H

#include "state.h"

enum { FFT_POINTS = THINWIRE_FFT_POINTS, FFT_TWIDDLES = 64 + 16 + 4 };

/* A Hann window, which also scales 16-bit samples to a full scale of a half. */
extern const float thinwire_window[THINWIRE_WINDOW_SAMPLES];

/* The real and imaginary parts of each butterfly's three factors, for one pass after another. */
extern const float thinwire_twiddles[6][FFT_TWIDDLES];

/* Where the passes leave each bin. */
extern const uint8_t thinwire_bin_offset[FFT_POINTS];

/* The real and imaginary parts of the factors that join the even and odd samples' spectra. */
extern const float thinwire_real_twiddles[2][FFT_POINTS / 2 + 1];

/* Each mel filter's first bin and its number of bins, and all their weights end to end. */
extern const uint8_t thinwire_mel_spans[THINWIRE_BANDS][2];
extern const float thinwire_mel_weights[];

/* b0, a1 and a2 of a second-order high-pass. */
extern const float thinwire_high_pass_section[3];

/* The values at which the hyperbolic tangent passes from one of eight levels to the next. */
extern const float thinwire_level_edges[7];

#endif
