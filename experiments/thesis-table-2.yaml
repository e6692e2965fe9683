# Gunawan's Table 2, and the clustered templates that the thesis leaves to future work.
version: 1
title: The thesis's Table 2
graph: thesis
train:
  manifest: ../../shared/speech/english-train.csv
  speakers: fsdd-*
  not_paths: "*_?.flac"  # repetitions 10 to 29
set: {endpointer.ignore_tones: false}  # The thesis detects no tones.
grid:
  speakers:
    strangers:
      test: ../../shared/speech/digits-test.csv
    known:
      test: {manifest: ../../shared/speech/english-train.csv, speakers: fsdd-*, paths: "*_?.flac"}
  templates:
    2: {set: {dtw.templates_per_word: 2, dtw.selection: random}}
    9: {set: {dtw.templates_per_word: 9, dtw.selection: random}}
    12: {set: {dtw.templates_per_word: 12, dtw.selection: random}}
    12 clustered: {set: {dtw.templates_per_word: 12, dtw.selection: cluster}}
  step:
    10 ms: {set: {framer.step_ms: 10, interpolator.enabled: false}}
    20 ms interpolated: {set: {framer.step_ms: 20, interpolator.factor: 2}}
    20 ms: {set: {framer.step_ms: 20, interpolator.enabled: false}}
  bits:
    6: {set: {vq_encoder.bits: 6}}
    7: {set: {vq_encoder.bits: 7}}
    8: {set: {vq_encoder.bits: 8}}
    unquantised: {set: {vq_encoder.quantize: false}}
