dtw: [endpointer, framer, plp, {cepstrum: {count: 7}}, {dtw: {templates_per_word: 2}}]
