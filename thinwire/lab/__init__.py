"""Corpora, training, scoring and sweeps."""
