# What each bit buys. One codebook serves every rate, so the shipped model is tested as it is.
version: 1
title: Accuracy against bit rate
graph: digits
grid:
  speech:
    single digits: {test: ../../shared/speech/digits-test.csv}
    digit strings: {test: ../../shared/speech/strings-test.csv}
  bit/s:
    200: {set: {vq_encoder.bit_rate: 200}}
    400: {set: {vq_encoder.bit_rate: 400}}
    800: {set: {vq_encoder.bit_rate: 800}}
    1600: {set: {vq_encoder.bit_rate: 1600}}
    unquantised: {set: {vq_encoder.quantize: false}}
show: [word_accuracy, payload_bit_rate, wire_bit_rate]
