"""Power spectra, filter banks and their cepstra."""
