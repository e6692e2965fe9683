version: 1
parts:
  handset:
    - resampler: {rate: 8000}
    - endpointer
    - toy_encoder
    - packetizer: {packet_ms: 100, interleave: 1, crc_bits: 0, fec: 0}
  link:
    - channel
  recognizer:
    - depacketizer
    - toy_recognizer
