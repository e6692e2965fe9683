"""Training the acoustic model that reads the voice codec."""
