// Says which audio belongs to an utterance.
//
// It counts time in samples. So when the encoder is behind the microphone, the audio that was
// still waiting when the button was let go is not cut off.
#pragma once

#include <stddef.h>

class TalkButton {
 public:
  void update(bool pressed, size_t samples) {
    if (pressed) releasedSamples = 0;
    else if (releasedSamples < TAIL_SAMPLES) releasedSamples += samples;
    if (releasedSamples >= TAIL_SAMPLES) heldSamples = 0;
    else if (heldSamples < LONGEST_SAMPLES) heldSamples += samples;
  }

  bool isTalking() const { return releasedSamples < TAIL_SAMPLES && heldSamples < LONGEST_SAMPLES; }

 private:
  // The tail of 0.2 s also covers the bouncing of the contacts.
  static const size_t TAIL_SAMPLES = 3200;
  // A button that is stuck in a pocket sends one message of 28 s, and then nothing.
  static const size_t LONGEST_SAMPLES = 28 * 16000;
  size_t releasedSamples = TAIL_SAMPLES, heldSamples = 0;
};
