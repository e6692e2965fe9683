// Chooses the board's pins, and starts what both sketches need of it.
#pragma once

#include <Arduino.h>
#include <SPI.h>

#if defined(ARDUINO_HELTEC_WIFI_LORA_32_V3)
#include "heltec_v3.h"
#elif defined(ARDUINO_WisCore_RAK4631_Board) || defined(RAK4630)
#include "rak4631.h"
#else
#error "Write a file with this board's pins, and include it here."
#endif

#if defined(ARDUINO_NRF52_ADAFRUIT)
#include <Adafruit_TinyUSB.h>  // Serial is in this library.
#endif

inline void startBoard() {
#if defined(ARDUINO_ARCH_ESP32)
  Serial.setRxBufferSize(2048);  // The usual 256 bytes are less than the longest KISS frame.
  SPI.begin(RADIO_SCK_PIN, RADIO_MISO_PIN, RADIO_MOSI_PIN);
#else
  SPI.setPins(RADIO_MISO_PIN, RADIO_SCK_PIN, RADIO_MOSI_PIN);
  SPI.begin();
#endif
  Serial.begin(115200);
  pinMode(LIGHT_PIN, OUTPUT);
  if (ANTENNA_SWITCH_POWER_PIN >= 0) {
    pinMode(ANTENNA_SWITCH_POWER_PIN, OUTPUT);
    digitalWrite(ANTENNA_SWITCH_POWER_PIN, HIGH);
  }
}

// Stops for good if there is a problem. It repeats the line, since a terminal may be opened late.
inline void stopIf(bool failed, const char *problem) {
  while (failed) {
    Serial.println(problem);
    for (int step = 0; step < 20; step++) {
      digitalWrite(LIGHT_PIN, step % 2 ? LOW : HIGH);
      delay(50);
    }
  }
}
