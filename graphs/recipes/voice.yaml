# Any sentence, at a mean of 400 bit/s, read by a stock Whisper. See docs/dictation.md.
version: 1
model: voice
parts:
  handset:
    - resampler: {rate: 16000}
    - endpointer:
        ignore_tones: true
        pause_ms: 800
        pre_roll_ms: 240
        post_roll_ms: 200
        # Whisper hears 30 s at a time.
        longest_s: 28
    - codec: voice-2
    # Each packet starts the codec's context afresh, so short ones would cost more bits.
    - packetizer: {packet_ms: 1000, interleave: 1}
  link:
    - channel: {loss: 0.0, ber: 0.0}
  recognizer:
    - depacketizer
    - voice_decoder: {blocks: 16}
    - whisper
