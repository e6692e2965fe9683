# The digits by GMM-HMM, for the same handsets as the default. See docs/recognisers.md.
version: 1
extends: digits
model: hmm
parts:
  recognizer:
    - depacketizer
    - vq_decoder
    - concealer
    - interpolator: {factor: 2}
    - cepstrum: {count: 8}
    - deltas
    - gmm: {units: triphones, variance_floor: 0.2}
    - search:
        words: [zero, one, two, three, four, five, six, seven, eight, nine, oh]
        word_cost: 100
        beam: 300
        threshold: 0.13
        word_threshold: 0.1
training: {keep: [distiller, vq_encoder], copies: 0}
