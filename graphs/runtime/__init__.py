"""Connecting a graph's stages and running streams through them."""
