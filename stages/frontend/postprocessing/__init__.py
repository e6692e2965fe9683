"""Stages that normalise, extend, join and trim feature frames."""
