# What quantising costs the thesis's graph, on its own speakers and on strangers.
version: 1
title: The thesis graph with templates from four speakers
graph: thesis
train:
  manifest: ../../shared/speech/english-train.csv
  speakers: fsdd-*
  not_paths: "*_?.flac"  # repetitions 10 to 29
set: {endpointer.ignore_tones: false}  # The thesis detects no tones.
grid:
  speakers:
    known:
      test: {manifest: ../../shared/speech/english-train.csv, speakers: fsdd-*, paths: "*_?.flac"}
    strangers:
      test: ../../shared/speech/digits-test.csv
  vq_encoder.quantize: [true, false]
show: [word_accuracy, payload_bit_rate]
