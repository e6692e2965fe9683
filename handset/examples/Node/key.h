// Reads a key as it is written in a key file.
#pragma once

#include <ctype.h>
#include <string.h>
#include <thinwire_node.h>

// Gives false unless the text is exactly one key in hexadecimal digits.
inline bool readKey(const char *text, uint8_t key[THINWIRE_KEY_BYTES]) {
  if (strlen(text) != 2 * THINWIRE_KEY_BYTES) return false;
  for (size_t n = 0; text[n]; n++) {
    const int digit = tolower(static_cast<unsigned char>(text[n]));
    if (!isxdigit(digit)) return false;
    const int value = isdigit(digit) ? digit - '0' : digit - 'a' + 10;
    key[n / 2] = static_cast<uint8_t>(n % 2 ? key[n / 2] | value : value << 4);
  }
  return true;
}
