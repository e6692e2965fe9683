"""Running an experiment over a grid of settings."""
