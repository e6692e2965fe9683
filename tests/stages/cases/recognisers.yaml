dtw: [endpointer, framer, plp, {cepstrum: {count: 7}}, {dtw: {templates_per_word: 2}}]
gmm: [endpointer, framer, {plp: {energy: true}}, cepstrum, {gmm: {mixtures: 2}}]
gmm/triphones: [endpointer, framer, plp, cepstrum, {gmm: {units: triphones, mixtures: 1}}]
