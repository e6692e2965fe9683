"""Vector quantisation of features, and the training of its codebooks."""
