# The phrases of a grammar, typed and not recorded, from dictation's handsets. See docs/phrases.md.
version: 1
extends: dictation
model: phrases
parts:
  recognizer:
    - depacketizer
    - voice_network
    - grammar_search: {id: search}
