# Line spectral pairs, distilled and vector-quantised, at 200 to 1,600 bit/s. Handsets and files
# depend on its bits, so neither this file nor digits-1.model may ever change.
version: 1
number: 1
audio_rate_hz: 8000
reader: digits
# Thinwire 0.1.0 marked .tw files with this hash of the codewords, so they still carry it.
tag: 3a110e04
stages:
  - framer: {window: hamming, length_ms: 30, step_ms: 20}
  - plp: {order: 10, energy: true}
  - lsp
  - gain_control
  - distiller: {frames: 2, values: 8, epochs: 2.5}
  - vq_encoder: {bit_rate: 400, bits: 8, frames: 2, stages: 8, distance: whitened}
