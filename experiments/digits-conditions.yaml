# The default graph under other conditions than it was recorded in.
version: 1
title: Level, noise and the enhancer
graph: digits
grid:
  condition:
    as recorded: {}
    30 dB quieter: {test: {prepend: [{gain: {db: -30}}]}}
    inside a minute of low noise:
      test:
        prepend:
          - padding: {before_s: 30, after_s: 30}
          - noise: {kind: pink, snr_db: 30, measure: segmental}
    test noise at 20 dB:
      test: {prepend: [{noise: {path: ../../shared/speech/noise/test, snr_db: 20}}]}
    test noise at 10 dB:
      test: {prepend: [{noise: {path: ../../shared/speech/noise/test, snr_db: 10}}]}
    the same, with the enhancer:
      test: {prepend: [{noise: {path: ../../shared/speech/noise/test, snr_db: 10}}, enhancer]}
    test noise at 0 dB:
      test: {prepend: [{noise: {path: ../../shared/speech/noise/test, snr_db: 0}}]}
  speech:
    single digits: {test: ../../shared/speech/digits-test.csv}
    digit strings: {test: ../../shared/speech/strings-test.csv}
