packetizer: [framer, plp, lsp, {vq_encoder: {bits: 6}}, packetizer]
packetizer/protected: [framer, plp, lsp, {vq_encoder: {bits: 6}}, {packetizer: {crc_bits: 4, fec: 2}}]
channel/codes: [framer, plp, lsp, {vq_encoder: {bits: 6}}, {channel: {loss: 0.2, ber: 0.05}}]
channel:
  - framer
  - plp
  - lsp
  - vq_encoder: {bits: 6}
  - packetizer
  - channel: {loss: 0.2, unit: frame, ber: 0.002, jitter_ms: 300, reorder: 0.1, duplicate: 0.1}
depacketizer:
  - framer
  - plp
  - lsp
  - vq_encoder: {quantize: false, bits: 2}
  - packetizer: {fec: 3}
  - channel: {loss: 0.2}
  - depacketizer
concealer:
  [framer, {plp: {energy: true}}, lsp, {vq_encoder: {bits: 6}}, {channel: {loss: 0.4}}, vq_decoder,
   {concealer: {method: interpolate}}]
concealer/repeat:
  [framer, {plp: {energy: true}}, lsp, {vq_encoder: {bits: 6}}, {channel: {loss: 0.4}}, vq_decoder,
   {concealer: {method: repeat}}]
concealer/extrapolate:
  [framer, {plp: {energy: true}}, lsp, {vq_encoder: {bits: 6}}, {channel: {loss: 0.4}}, vq_decoder,
   {concealer: {method: extrapolate}}]
concealer/delete:
  [framer, {plp: {energy: true}}, lsp, {vq_encoder: {bits: 6}}, {channel: {loss: 0.4}}, vq_decoder,
   {concealer: {method: delete}}]
