version: 1
title: Kinds of damage and protection
graph: digits
test:
  manifest: ../../shared/speech/digits-test.csv
grid:
  link:
    clean: {}
    3 % of packets: {test: {set: {channel.loss: 0.03}}}
    10 % of packets: {test: {set: {channel.loss: 0.1}}}
    20 % of packets: {test: {set: {channel.loss: 0.2}}}
    3 % of frames: {test: {set: {channel.loss: 0.03, channel.unit: frame}}}
    10 % of frames: {test: {set: {channel.loss: 0.1, channel.unit: frame}}}
    20 % of frames: {test: {set: {channel.loss: 0.2, channel.unit: frame}}}
    20 % of packets, no interleaving: {test: {set: {channel.loss: 0.2, packetizer.interleave: 1}}}
    20 % of packets, fec 3: {test: {set: {channel.loss: 0.2, packetizer.fec: 3}}}
    10 % of packets, Gilbert: {test: {set: {channel.loss: 0.1, channel.loss_model: gilbert}}}
    10 % of packets, Bellcore: {test: {set: {channel.loss: 0.1, channel.loss_model: bellcore}}}
    0.1 % of bits: {test: {set: {channel.ber: 0.001}}}
    1 % of bits: {test: {set: {channel.ber: 0.01}}}
    1 % of bits, crc_bits 4: {test: {set: {channel.ber: 0.01, packetizer.crc_bits: 4}}}
  test.channel.seed: [0, 1, 2]
show: [word_accuracy, wire_bit_rate]
