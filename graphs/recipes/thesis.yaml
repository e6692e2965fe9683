# Gunawan's system (2000): fifth-order PLP, one 8-bit codeword per 20 ms, and DTW.
version: 1
model: thesis
parts:
  handset:
    - resampler: {rate: 8000}
    - hum_filter
    - endpointer: {pre_roll_ms: 120, ignore_tones: true}  # DTW has no model of silence
    - framer: {window: asymmetric, length_ms: 30, step_ms: 20}
    - plp: {order: 5}
    - lsp
    - vq_encoder: {bits: 8}
    - packetizer
  link:
    - channel: {loss: 0.0, ber: 0.0}
  recognizer:
    - depacketizer
    - vq_decoder
    - concealer
    - interpolator: {factor: 2}
    - cepstrum: {count: 7}
    - dtw:
        templates_per_word: 12
        words: [zero, one, two, three, four, five, six, seven, eight, nine, oh]
