# Numbers as people read them out, written as numerals. See docs/phrases.md.
version: 1
extends: dictation
model: phrases
parts:
  recognizer:
    - depacketizer
    - voice_network
    - grammar_search: {id: search, numerals: true, threshold: 0.5}  # Much talk fits some number.
