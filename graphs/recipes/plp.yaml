# Cepstra c1 to c12 of Hermansky's perceptual linear prediction, and the log energy.
# For `thinwire features`. The stages that are switched off come on with --set ID.enabled=true.
version: 1
parts:
  handset:
    - resampler: {rate: 16000, enabled: false}
    - framer: {length_ms: 25}
    - plp: {order: 12, energy: true}
    - cepstrum: {count: 12, lifter: 22}
    - normalizer: {enabled: false}
    - deltas: {enabled: false}
