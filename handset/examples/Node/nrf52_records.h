// The node's two records on an nRF52840, each in a flash page of its own.
//
// Two files would not be safe. The core's file system has blocks of 128 bytes, but it erases a page
// of 4,096 to write one, so a power failure could take both files. This uses the first two pages
// of that file system's area directly, so the sketch must not use InternalFS too.
#pragma once

#include <InternalFileSystem.h>  // This makes Arduino find the library of the next header.
#include <flash/flash_nrf5x.h>
#include <string.h>
#include <thinwire_node.h>

namespace records {

const uint32_t PAGES[] = {0xED000, 0xED000 + FLASH_NRF52_PAGE_SIZE};

inline bool begin() { return true; }

inline bool load(void *, int slot, uint8_t *record) {
  flash_nrf5x_read(record, PAGES[slot], THINWIRE_RECORD_BYTES);
  return true;
}

// The core does not report a failed write, so this reads the record back.
inline bool save(void *, int slot, const uint8_t *record) {
  flash_nrf5x_write(PAGES[slot], record, THINWIRE_RECORD_BYTES);
  flash_nrf5x_flush();
  uint8_t stored[THINWIRE_RECORD_BYTES];
  return load(nullptr, slot, stored) && memcmp(stored, record, sizeof stored) == 0;
}

}  // namespace records
