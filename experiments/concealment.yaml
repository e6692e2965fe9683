version: 1
title: Random erasures and concealment
graph: digits
test:
  manifest: ../../shared/speech/digits-test.csv
grid:
  test.concealer.method: [interpolate, repeat, extrapolate, delete]
  test.channel.loss: [0, 0.03, 0.1, 0.2, 0.3, 0.4]
