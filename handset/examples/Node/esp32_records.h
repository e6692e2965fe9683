// The node's two records on an ESP32, under two keys of its non-volatile storage (NVS).
#pragma once

#include <Preferences.h>
#include <thinwire_node.h>

namespace records {

const char *const KEYS[] = {"record0", "record1"};
static Preferences storage;

inline bool begin() { return storage.begin("thinwire", false); }

inline bool load(void *, int slot, uint8_t *record) {
  return storage.getBytes(KEYS[slot], record, THINWIRE_RECORD_BYTES) == THINWIRE_RECORD_BYTES;
}

// putBytes commits before it returns.
inline bool save(void *, int slot, const uint8_t *record) {
  return storage.putBytes(KEYS[slot], record, THINWIRE_RECORD_BYTES) == THINWIRE_RECORD_BYTES;
}

}  // namespace records
