"""Stages that add noise, echo and other damage to audio, for training and for tests."""
