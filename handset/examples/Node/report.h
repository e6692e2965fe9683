// What the node tells its user, on the serial port and with the light.
#pragma once

#include <Arduino.h>
#include <thinwire_node.h>

#include "light.h"

inline const char *lineOf(thinwire_event event) {
  switch (event) {
    case THINWIRE_SENT: return "sent";
    case THINWIRE_DELIVERED: return "delivered";
    case THINWIRE_OUTBOX_FULL: return "problem: the outbox is full, so the rest is dropped";
    case THINWIRE_STATION_FULL: return "problem: the station is full; trying again";
    case THINWIRE_SHUT_OUT: return "problem: the station refuses this id; trying again";
    case THINWIRE_UNREADABLE: return "problem: the station cannot read the message";
    case THINWIRE_NOT_SAVED: return "problem: the flash memory cannot be written";
    default: return "problem: an unknown event";
  }
}

inline const char *problemOf(thinwire_node_status status) {
  switch (status) {
    case THINWIRE_NODE_BAD_ID: return "NODE_ID must be from 1 to 65,535.";
    case THINWIRE_NODE_NO_KEY: return "ENCRYPT needs a KEY.";
    case THINWIRE_NODE_BAD_MTU: return "MTU must be from 32 to 255.";
    case THINWIRE_NODE_BAD_OUTBOX: return "OUTBOX_BYTES must be at least MTU.";
    default: return "The node does not start. Check examples/common/radio_settings.h.";
  }
}

inline void reportEvent(thinwire_event event, Light &light) {
  Serial.println(lineOf(event));
  if (event == THINWIRE_SENT) light.show(Light::SENT, millis());
  else light.show(event == THINWIRE_DELIVERED ? Light::DELIVERED : Light::PROBLEM, millis());
}

// A reply stays one line of text, and cannot command the terminal that shows it.
inline void reportReply(const char *text, size_t size, Light &light) {
  const uint8_t *bytes = reinterpret_cast<const uint8_t *>(text);
  Serial.print("reply: ");
  for (size_t n = 0; n < size; n++) {
    // In UTF-8, the control characters from U+0080 to U+009F take two bytes.
    const bool isLongControl = bytes[n] == 0xC2 && n + 1 < size && bytes[n + 1] < 0xA0;
    const bool isControl = isLongControl || bytes[n] < ' ' || bytes[n] == 0x7F;
    Serial.write(isControl ? static_cast<uint8_t>(' ') : bytes[n]);
    if (isLongControl) n++;
  }
  Serial.println("");
  light.show(Light::REPLY, millis());
}
