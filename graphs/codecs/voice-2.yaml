# Any speech, coded by a small network at a variable rate of 200 to 800 bit/s. Handsets and files
# depend on its bits, so once it is released neither this file nor voice-2.model may ever change.
version: 1
number: 3
audio_rate_hz: 16000
reader: voice
succeeds: voice-1
stages:
  - vbr_encoder: {bit_rate: 400}
