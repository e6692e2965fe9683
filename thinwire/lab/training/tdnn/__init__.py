"""Training the small time-delay networks: the acoustic model of digits, and the distiller."""
