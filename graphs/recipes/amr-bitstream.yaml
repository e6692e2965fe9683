# Kim and Cox's C3 (2001): digits from the bits of AMR 7.4 (IS-641), which are never decoded.
version: 1
model: amr-bitstream
parts:
  handset:
    - resampler: {rate: 8000}
    - enhancer: {enabled: false}
    - amr_encoder  # an .amr file enters after this
    - codec_endpointer: {id: endpointer, background_db: 25}
    - packetizer
  link:
    - channel: {unit: frame}
  recognizer:
    - depacketizer
    - codec_parameters
    - concealer: {method: extrapolate}
    - codec_features
    - normalizer
    - deltas
    - gmm: {states: 12}
    - search: {word_cost: 50, partial_ms: 0, threshold: 0.2, word_threshold: 0.2}
