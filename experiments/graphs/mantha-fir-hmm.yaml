# As mantha-hmm.yaml, with the time-domain filter bank.
version: 1
extends: mantha-fir
parts:
  recognizer:
    - normalizer
    - deltas
    - gmm: {units: triphones}
    - search: {bigram_weight: 15, word_cost: 0, partial_ms: 0}
set: {endpointer.enabled: false}
