# The default: digits from strangers, alone or in strings, at 400 bit/s. See docs/digits.md.
version: 1
model: digits
parts:
  handset:
    - resampler: {rate: 8000}
    - hum_filter
    - endpointer: {restless_db: 8, ignore_tones: true, background_db: 25}
    - codec: digits-1
    - packetizer
  link:
    - channel: {loss: 0.0, ber: 0.0}
  recognizer:
    - depacketizer
    - vq_decoder
    - concealer
    - cepstrum: {count: 12}
    - network: {channels: 192, dilations: [1, 1, 2, 2, 2, 2, 1, 1], epochs: 10}
    - search:
        words: [zero, one, two, three, four, five, six, seven, eight, nine, oh]
        word_cost: 0.4
        other_word_cost: 6
        beam: 30
        threshold: 0.35
        word_threshold: 0.1
training:
  copies: 8
  balance: 0.6
  brevity: 0.9
  join: 0.15
  wordless: 0.1
  crowd: 0.12
  talker: 0.12
  tones: 0.08
  synthetic: 0.07
  augment:
    - padding
    - reverb
    # Pink noise stands in unless --set recorded_noise.path names some recordings.
    - noise: {id: recorded_noise, kind: pink, measure: segmental}
    - noise: {id: generated_noise, measure: segmental, seed: 1}
    - speed
    - colour
    - gain
  vary:
    padding.before_s: [0, 0, 0.05, 0.3, 0.5]
    padding.after_s: [0, 0, 0.05, 0.3, 0.3]
    reverb.enabled: [true, false]
    reverb.decay_s: [0.1, 0.2, 0.3, 0.45, 0.6]
    reverb.direct_db: [-2, 2, 6, 10, 15]
    recorded_noise.enabled: [true, false]
    recorded_noise.snr_db: [3, 6, 10, 14, 18, 23, 30, 40]
    generated_noise.kind: [white, pink, car, babble, babble, clatter]
    generated_noise.snr_db: [4, 8, 12, 17, 22, 28, 35, 40, 50, 60]
    speed.factor: [0.8, 0.85, 0.9, 0.95, 1, 1.05, 1.1, 1.15, 1.22]
    colour.enabled: [true, true, true, true, false]
    colour.telephone: [true, false, false, false]
    # Handsets of version 0.1.0 send tones, so the network must know them too.
    endpointer.ignore_tones: [true, false]
    gain.db: [-20, -10, -6, 0, 0, 0, 6, 14]
    # The length of the vocal tract.
    plp.warp: [0.88, 0.92, 0.96, 1, 1, 1.04, 1.08, 1.13, 1.18]
    vq_encoder.bit_rate: [200, 400, 400, 400, 400, 400, 800, 1600]
    channel.loss: [0, 0, 0, 0.05, 0.15, 0.25]
    channel.unit: [packet, frame]
    channel.ber: [0, 0, 0, 0, 0.002]
