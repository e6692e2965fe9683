version: 1
title: Codeword numbering against bit errors
graph: thesis
# Without packets, only the codes are damaged.
set: {packetizer.enabled: false, depacketizer.enabled: false, endpointer.ignore_tones: false}
train:
  manifest: ../../shared/speech/english-train.csv
  speakers: ["fsdd-*"]
  not_paths: ["*_?.flac", "*_1?.flac"]
test:
  manifest: ../../shared/speech/english-train.csv
  speakers: ["fsdd-*"]
  paths: ["*_?.flac", "*_1?.flac"]
grid:
  vq_encoder.numbering: [robust, split]
  test.channel.ber: [0, 0.01, 0.03, 0.1]
