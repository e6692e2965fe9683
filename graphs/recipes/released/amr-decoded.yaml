# Kim and Cox's C1: speech decoded from AMR 7.4, then the usual LP cepstra.
version: 1
extends: amr-bitstream
model:
parts:
  recognizer:
    - depacketizer
    - amr_decoder
    - framer: {window: hamming, length_ms: 30, step_ms: 10, preemphasis: 0.95}
    - lpc: {order: 10, energy: true}
    - cepstrum: {count: 12, lifter: 12}
    - interpolator: {enabled: false}  # for a step of 20 ms
    - normalizer
    - deltas
    - gmm: {states: 12}
    - search: {word_cost: 50, partial_ms: 0}
