"""Linear prediction: LPC, PLP and line spectral pairs."""
