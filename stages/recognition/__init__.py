"""Stages that turn features into words."""
