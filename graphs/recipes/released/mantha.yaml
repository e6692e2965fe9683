# Six of the front ends of Mantha et al., with DTW. `spectrum.method` is fft, lp or plp (for which
# they set `spectrum.order` to 5), and `dct.enabled: false` leaves filter bank amplitudes.
# It comes without a model; `thinwire train` makes one.
version: 1
parts:
  handset:
    - resampler: {rate: 8000}
    - endpointer: {pre_roll_ms: 60, post_roll_ms: 100}
    - framer: {length_ms: 25, preemphasis: 0.97}
    - energy
    - spectrum: {input: framer, method: fft, order: 14}
    - filter_bank: {bands: 24, pool: magnitude}
    - dct: {count: 12, lifter: 24}
    - concat: {input: [dct, energy]}
  recognizer:
    - normalizer: {variance: true}  # DTW weighs all columns alike
    - deltas
    - dtw
