"""Stages that turn audio into feature frames, and their maths."""
