# Kim and Cox's C2: the AMR coder's own analysis, before its quantisers.
version: 1
extends: amr-bitstream
model:
parts:
  handset:
    - resampler: {rate: 8000}
    - enhancer: {enabled: false}
    - endpointer
    - amr_analysis
  link: []
set:
  depacketizer.enabled: false
  codec_parameters.enabled: false
  codec_features.gains: false
  codec_features.count: 12
  search.threshold: 0
  search.word_threshold: 0
