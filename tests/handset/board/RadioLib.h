#pragma once

#include "Arduino.h"
#include "SPI.h"

enum {
  RADIOLIB_ERR_NONE,
  RADIOLIB_ERR_CHIP_NOT_FOUND,
  RADIOLIB_ERR_CRC_MISMATCH,
  RADIOLIB_CHANNEL_FREE,
  RADIOLIB_LORA_DETECTED,
  RADIOLIB_SX126X_SYNC_WORD_PRIVATE,
  RADIOLIB_SX126X_RX_TIMEOUT_INF
};
// As in RadioLib, the flags that a program asks for and those that the chip gives are not the same.
const uint32_t RADIOLIB_IRQ_RX_DEFAULT_FLAGS = 1, RADIOLIB_IRQ_PREAMBLE_DETECTED = 1;
const uint32_t RADIOLIB_SX126X_IRQ_PREAMBLE_DETECTED = 4, RADIOLIB_SX126X_IRQ_HEADER_VALID = 8;

struct Module {
  int nss, dio1, reset, busy;
  SPIClass &bus;
};

struct SX1262 {
  int begin(float mhz, float khz, int spreadingFactor, int codingRate, int syncWord, int dbm,
            int preambleSymbols, float tcxoVolts);
  int startReceive(uint32_t timeout, uint32_t flags);
  uint32_t getIrqFlags();
  size_t getPacketLength();
  int readData(uint8_t *bytes, size_t room);
  int startChannelScan();
  int getChannelScanResult();
  int startTransmit(const uint8_t *bytes, size_t size);
  int finishTransmit();
  uint8_t randomByte();
  Module *module;
};
