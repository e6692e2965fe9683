#pragma once

#include <stddef.h>

struct Preferences {
  bool begin(const char *, bool readOnly) { return writable = !readOnly; }
  size_t getBytes(const char *key, void *bytes, size_t size);
  size_t putBytes(const char *key, const void *bytes, size_t size);
  bool writable = false;
};
