version: 1
title: The enhancer before the shipped bitstream recogniser
graph: amr-bitstream
set: {endpointer.background_db: null, search.threshold: 0, search.word_threshold: 0}
test:
  manifest: ../../shared/speech/digits-test.csv
  prepend: [{noise: {measure: segmental, snr_db: 5}}]
grid:
  test.enhancer.enabled: [false, true]
  noise:
    none: {test: {set: {noise.snr_db: 120}}}
    white:
    car: {test: {set: {noise.kind: car}}}
    babble: {test: {set: {noise.kind: babble}}}
