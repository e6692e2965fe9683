# Tables VI to IX. The models are trained on clean speech, without the enhancer.
version: 1
title: Front ends in noise
graph: amr-bitstream
train:
  manifest: ../../shared/speech/english-train.csv
  words: [zero, oh, one, two, three, four, five, six, seven, eight, nine]
  not_speakers: "commands-[!0]*"  # they say only four of the digits, so most stay out
# As in the paper, the model of silence takes the pauses, and nothing is rejected.
set: {endpointer.enabled: false, search.threshold: 0, search.word_threshold: 0}
test:
  manifest: ../../shared/speech/digits-test.csv
  prepend: [{noise: {measure: segmental}}]
grid:
  test.enhancer.enabled: [false, true]
  test.noise.kind: [car, babble]
  system:
    C0: {graph: wireline}
    C0 on C1: {graph: wireline, test: {graph: amr-decoded}}
    C3-3:
  test.noise.snr_db: [0, 10, 20, 30, 120]
