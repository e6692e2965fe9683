"""Acoustic models, which score each frame of features."""
