"""Training a graph's stages, and making the audio that they train on."""
