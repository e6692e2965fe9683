version: 1
title: The seven front ends of Mantha et al., with DTW on words20
graph: mantha
set: {endpointer.mode: rabiner_sambur}  # one word a file, and often a key click beside it
train: ../../shared/speech/words20-train.csv
test: {manifest: ../../shared/speech/words20-test.csv}
grid:
  front_end:
    FBA: {graph: mantha-fir}
    FFT_FBA: {set: {dct.enabled: false}}
    FFT_MFCC: {set: {spectrum.method: fft}}
    LPC_FBA: {set: {spectrum.method: lp, dct.enabled: false}}
    LPC_MFCC: {set: {spectrum.method: lp}}
    PLP_FBA: {set: {spectrum.method: plp, spectrum.order: 5, dct.enabled: false}}
    PLP_MFCC: {set: {spectrum.method: plp, spectrum.order: 5}}
