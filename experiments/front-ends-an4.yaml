version: 1
title: The seven front ends of Mantha et al., with a GMM-HMM on AN4
graph: graphs/mantha-hmm.yaml
train: ../../shared/speech/an4-train.csv
test: {manifest: ../../shared/speech/an4-test.csv}
grid:
  front_end:
    FBA: {graph: graphs/mantha-fir-hmm.yaml}
    FFT_FBA: {set: {dct.enabled: false}}
    FFT_MFCC: {set: {spectrum.method: fft}}
    LPC_FBA: {set: {spectrum.method: lp, dct.enabled: false}}
    LPC_MFCC: {set: {spectrum.method: lp}}
    PLP_FBA: {set: {spectrum.method: plp, spectrum.order: 5, dct.enabled: false}}
    PLP_MFCC: {set: {spectrum.method: plp, spectrum.order: 5}}
