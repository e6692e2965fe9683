# Kim and Cox's features from the bits of GSM 06.10 full rate.
version: 1
extends: amr-bitstream
model: gsm-bitstream
parts:
  handset:
    - resampler: {rate: 8000}
    - enhancer: {enabled: false}
    - gsm_encoder  # a .gsm file enters after this
    - codec_endpointer: {id: endpointer, background_db: 25}
    - packetizer
