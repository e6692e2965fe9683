"""Stages that read, clean, damage and cut audio."""
