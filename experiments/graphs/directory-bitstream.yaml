# The bitstream front end, with a search of a list in place of the loop of digits.
version: 1
extends: amr-bitstream
model:
parts:
  directory:
    - grammar_search: {word_cost: 0, threshold: 0, partial_ms: 0}
set:
  search.enabled: false
