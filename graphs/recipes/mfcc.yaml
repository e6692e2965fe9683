# Mel cepstra c1 to c12 and the log energy, with Kaldi's default options but no dither.
# For `thinwire features`. The stages that are switched off come on with --set ID.enabled=true.
version: 1
parts:
  handset:
    - resampler: {rate: 16000, enabled: false}
    - framer: {window: povey, length_ms: 25, preemphasis: 0.97, remove_dc: true}
    - spectrum
    - filter_bank: {bands: 23}
    - dct: {count: 12, lifter: 22}
    - framer: {id: raw, input: resampler, window: rectangular, length_ms: 25, remove_dc: true}
    - energy
    - concat: {input: [dct, energy]}
    - normalizer: {enabled: false}
    - deltas: {enabled: false}
