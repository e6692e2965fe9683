# Gunawan's system (2000): fifth-order PLP, one 8-bit codeword per 20 ms, and DTW.
version: 1
parts:
  handset:
    - resampler: {rate: 8000}
    - endpointer
    - framer: {window: asymmetric, length_ms: 30, step_ms: 20}
    - plp: {order: 5}
    - lsp
    - vq_encoder: {bits: 8}
  recognizer:
    - vq_decoder
    - interpolator: {factor: 2}
    - cepstrum: {count: 7}
