# How much of a difference between rows of Table 2 is the luck of the templates drawn.
version: 1
title: Five draws of templates at 400 bit/s
graph: thesis
train:
  manifest: ../../shared/speech/english-train.csv
  speakers: fsdd-*
  not_paths: "*_?.flac"  # repetitions 10 to 29
set: {dtw.selection: random, endpointer.ignore_tones: false}  # The thesis detects no tones.
grid:
  speakers:
    strangers:
      test: ../../shared/speech/digits-test.csv
    known:
      test: {manifest: ../../shared/speech/english-train.csv, speakers: fsdd-*, paths: "*_?.flac"}
  dtw.templates_per_word: [2, 9, 12]
  dtw.seed: [0, 1, 2, 3, 4]
