// The datagrams that wait for a free channel, oldest first.
#pragma once

#include <../examples/common/radio.h>
#include <string.h>

class TransmitQueue {
 public:
  // A datagram that does not fit is lost, as it might be on the air, and its sender repeats it.
  void add(const uint8_t *datagram, size_t size) {
    if (added - sent == SLOTS || size > sizeof slots[0].bytes) return;
    Slot &slot = slots[added++ % SLOTS];
    memcpy(slot.bytes, datagram, size);
    slot.size = size;
  }

  void offerTo(Radio &radio) {
    if (added == sent || radio.isTransmitting() || millis() - triedAtMs < pauseMs) return;
    const Slot &slot = slots[sent % SLOTS];
    const bool began = radio.transmit(slot.bytes, slot.size);
    if (began) sent++;
    // The pause is random, so that two radios which wait for one channel do not begin together.
    pauseMs = began ? 0 : static_cast<uint32_t>(random(1, 2 * static_cast<long>(airtimeMs(1))));
    triedAtMs = millis();
  }

 private:
  static const uint32_t SLOTS = 16;
  struct Slot {
    uint8_t bytes[THINWIRE_LONGEST_DATAGRAM_BYTES];
    size_t size;
  } slots[SLOTS];
  uint32_t added = 0, sent = 0, triedAtMs = 0, pauseMs = 0;
};
