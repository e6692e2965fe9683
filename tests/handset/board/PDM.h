#pragma once

#include <stddef.h>

enum SampleRate { PCM_16000 };

struct PdmMicrophone {
  void setPins(int dataPin, int clockPin, int powerPin);
  void onReceive(void (*handler)());
  int begin(int channels, SampleRate rate);
  void setGain(int gain);
  int read(void *bytes, size_t size);
};
extern PdmMicrophone PDM;
