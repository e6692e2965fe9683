# Li, Chang and Lee's recogniser of single words (2006): LP cepstra averaged over equal segments,
# and a Bayes rule. It comes without a model; `thinwire train` makes one.
version: 1
parts:
  handset:
    - resampler: {rate: 8000}
    - endpointer: {pre_roll_ms: 0, post_roll_ms: 0}  # silence would take up segments
    - framer: {length_ms: 25, step_ms: 12.5, preemphasis: 0.95}
    - lpc: {order: 16}
    - cepstrum: {count: 10}
    - segments: {count: 8}
  recognizer:
    - bayes: {spread: 1.25}
