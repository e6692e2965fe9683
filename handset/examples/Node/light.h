// Patterns for the node's one light. Each bit of a pattern lasts 0.1 s, and the lowest is first.
#pragma once

#include <stdint.h>

class Light {
 public:
  enum Pattern : uint32_t {
    SENT = 0x2,         // This is one flash.
    DELIVERED = 0x2A,   // These are three flashes.
    REPLY = 0x1F7DF0,   // These are three long flashes.
    PROBLEM = 0x3FFFFE  // This is two seconds of light.
  };

  void show(Pattern next, uint32_t nowMs) {
    pattern = next;
    startedAtMs = nowMs;
  }

  // Between patterns, it blinks every two seconds while a message is not yet delivered.
  bool isLit(bool waiting, uint32_t nowMs) {
    const uint32_t step = (nowMs - startedAtMs) / STEP_MS;
    if (step >= 32) pattern = 0;
    return pattern ? pattern >> step & 1 : waiting && step % 20 == 0;
  }

 private:
  static const uint32_t STEP_MS = 100;
  uint32_t pattern = 0, startedAtMs = 0;
};
