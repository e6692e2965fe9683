# Figure 9: random erasures, then 3 % in bursts.
version: 1
title: Front ends under frame erasures
graph: amr-bitstream
train:
  manifest: ../../shared/speech/english-train.csv
  words: [zero, oh, one, two, three, four, five, six, seven, eight, nine]
  not_speakers: "commands-[!0]*"  # they say only four of the digits, so most stay out
# As in the paper, the model of silence takes the pauses, and nothing is rejected.
set: {endpointer.enabled: false, search.threshold: 0, search.word_threshold: 0}
test:
  manifest: ../../shared/speech/digits-test.csv
  set: {channel.loss: 0.03, channel.loss_model: gilbert, channel.burstiness: 0}
grid:
  system:
    decoded: {graph: wireline, test: {graph: amr-decoded}}
    extrapolation:
    deletion: {test: {set: {concealer.method: delete}}}
  erasures:
    0 %: {test: {set: {channel.loss: 0}}}
    3 %:
    5 %: {test: {set: {channel.loss: 0.05}}}
    10 %: {test: {set: {channel.loss: 0.1}}}
    20 %: {test: {set: {channel.loss: 0.2}}}
    3 %, b 0.5: {test: {set: {channel.burstiness: 0.5}}}
    3 %, b 0.9: {test: {set: {channel.burstiness: 0.9}}}
    3 %, b 0.99: {test: {set: {channel.burstiness: 0.99}}}
