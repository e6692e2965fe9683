// What the parts of the stand-in share.
#pragma once

#include <stdint.h>

#include <string>

struct Wiring {
  int nss, sck, mosi, miso, reset, busy, dio1, antennaPower;
  int light, button, microphoneClock, microphoneData, microphoneWordSelect;
};
#if defined(ARDUINO_ARCH_ESP32)
const Wiring WIRING = {8, 9, 10, 11, 12, 13, 14, -1, 35, 7, 4, 6, 5};
#else
const Wiring WIRING = {42, 43, 44, 45, 38, 46, 47, 37, 36, 17, 4, 21, -1};
#endif

// Writes a line for the test to standard error.
void trace(const std::string &line);
bool exists(const char *file);
// Gives a file's bytes, or none if it is missing.
std::string contents(const std::string &file);
bool isHigh(int pin);

bool radioRaisesDio1();
bool isSpeaking();
void runMicrophone();
