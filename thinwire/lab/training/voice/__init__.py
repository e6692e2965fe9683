"""Training the neural voice codec."""
