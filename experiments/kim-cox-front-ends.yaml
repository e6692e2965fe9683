# Tables I to III. For Table IV, give pairs of the points to 'thinwire compare'.
version: 1
title: Wireline, decoded and bitstream front ends
graph: amr-bitstream
train:
  manifest: ../../shared/speech/english-train.csv
  words: [zero, oh, one, two, three, four, five, six, seven, eight, nine]
  not_speakers: "commands-[!0]*"  # they say only four of the digits, so most stay out
# As in the paper, the model of silence takes the pauses, and nothing is rejected.
set: {endpointer.enabled: false, search.threshold: 0, search.word_threshold: 0}
grid:
  system:
    C0: {graph: wireline}
    C0 at 20 ms: {graph: wireline, set: {framer.step_ms: 20, interpolator.enabled: true}}
    C0 on C1: {graph: wireline, test: {graph: amr-decoded}}
    C1: {graph: amr-decoded}
    C2: {graph: amr-unquantized}
    C3: {set: {codec_features.gains: false, codec_features.count: 12}}
    C3-1: {set: {codec_features.median: 1, codec_features.gamma: 1}}
    C3-2: {set: {codec_features.gamma: 1}}
    C3-3:
    GSM: {graph: gsm-bitstream}
  corpus:
    digits: {test: {manifest: ../../shared/speech/digits-test.csv}}
    strings: {test: {manifest: ../../shared/speech/strings-test.csv}}
show: [word_accuracy, string_accuracy]
