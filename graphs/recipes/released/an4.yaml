# A larger vocabulary: triphone HMMs, a lexicon and a bigram. See docs/recognisers.md.
version: 1
extends: digits
parts:
  recognizer:
    - depacketizer
    - vq_decoder
    - concealer
    - interpolator: {factor: 2}
    - cepstrum: {count: 8}
    - normalizer: {energy: false}
    - deltas
    - gmm: {units: triphones, variance_floor: 0.2}
    - search: {bigram_weight: 15, word_cost: 35}
training: {keep: [distiller, vq_encoder], copies: 0}
