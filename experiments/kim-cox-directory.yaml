# Figure 7. directory_list.py writes the list.
version: 1
title: A directory of 4,000 entries
train: ../../shared/speech/an4-train.csv
test: ../../shared/speech/an4-test.csv
set:
  endpointer.enabled: false
  gmm.units: triphones
  gmm.states: 3
  gmm.variance_floor: 0.2
  gmm.lexicon: ../../shared/speech/an4/an4.dic
  grammar_search.lexicon: ../../shared/speech/an4/an4.dic
  grammar_search.grammar: ../build/directory.txt
grid:
  front end:
    wireline: {graph: graphs/directory-wireline.yaml}
    decoded: {graph: graphs/directory-decoded.yaml}
    bitstream: {graph: graphs/directory-bitstream.yaml}
  test.grammar_search.beam: [50, 80, 120, 200, 350, 600]
show: [string_accuracy, real_time_factor]
