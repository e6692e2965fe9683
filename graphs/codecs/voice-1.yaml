# Any speech, coded by a small network at 200 to 800 bit/s. Handsets and files depend on its bits,
# so neither this file nor voice-1.model may ever change.
version: 1
number: 2
audio_rate_hz: 16000
reader: dictation
stages:
  - voice_encoder: {bit_rate: 400}
