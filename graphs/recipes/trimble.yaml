# Trimble's 61 values, for `thinwire features`: 20 mel cepstra of the LP spectrum, their first and
# second differences, and the energy.
version: 1
parts:
  handset:
    - resampler: {rate: 16000}
    - framer
    - energy
    - spectrum: {input: framer, method: lp, order: 16, size: 2048}
    - filter_bank: {bands: 20, scale: linear_log, pool: log}
    - dct: {count: 20, c0: true}
    - deltas: {method: difference, span: 1}
    - concat: {input: [deltas, energy]}
