"""Stages that turn features into few bits and back."""
