# The `mantha` front ends before a triphone GMM-HMM, which models silence itself.
version: 1
extends: mantha
parts:
  recognizer:
    - normalizer
    - deltas
    - gmm: {units: triphones}
    - search: {bigram_weight: 15, word_cost: 0, partial_ms: 0}
set: {endpointer.enabled: false}
