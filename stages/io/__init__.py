"""Reading audio from files, pipes and the microphone."""
