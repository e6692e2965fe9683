# Kim and Cox's C0: LP cepstra of speech that no coder has touched.
version: 1
extends: amr-decoded
parts:
  handset:
    - resampler: {rate: 8000}
    - enhancer: {enabled: false}
    - endpointer
  link: []
set:
  depacketizer.enabled: false
  amr_decoder.enabled: false
