# The dictation graph's Whisper, on a whole recording.
version: 1
parts:
  recognizer:
    - resampler: {rate: 16000}
    - whisper
