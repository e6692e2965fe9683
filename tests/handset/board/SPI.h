#pragma once

struct SPIClass {
#if defined(ARDUINO_ARCH_ESP32)
  void begin(int sckPin, int misoPin, int mosiPin) { *this = {sckPin, misoPin, mosiPin, true}; }
#else
  void setPins(int misoPin, int sckPin, int mosiPin) { *this = {sckPin, misoPin, mosiPin, false}; }
  void begin() { begun = true; }
#endif
  int sck, miso, mosi;
  bool begun;
};
extern SPIClass SPI;
