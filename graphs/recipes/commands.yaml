# Your own words, from two or three repetitions of each. See docs/own-vocabulary.md.
version: 1
extends: digits
parts:
  recognizer:
    - depacketizer
    - vq_decoder
    - concealer
    - cepstrum: {count: 12, lifter: 12}
    - smoother
    - trimmer
    - energy_weight: {factor: 0.3}
    - deltas: {order: 1, method: difference, span: 2}
    - dtw: {slack_ms: 0, skip_cost: 1, metric: learned, decision: pooled, threshold: 0.7}
training: {keep: [distiller, vq_encoder], copies: 0}
