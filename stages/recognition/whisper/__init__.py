"""Open-vocabulary recognition with Whisper."""
