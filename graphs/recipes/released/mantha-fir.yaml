# The seventh front end of Mantha et al.: filter bank amplitudes taken in the time domain.
version: 1
extends: mantha
parts:
  handset:
    - resampler: {rate: 8000}
    - endpointer: {pre_roll_ms: 60, post_roll_ms: 100}
    - framer: {length_ms: 25, preemphasis: 0.97}
    - energy
    - fir_bank: {input: endpointer, bands: 24, length_ms: 25}
    - concat: {input: [fir_bank, energy]}
