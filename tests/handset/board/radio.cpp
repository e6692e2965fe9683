// The stand-in's SX1262. The air is the datagram socket whose descriptor is in the variable AIR.
//
// Like the real chip it hears nothing unless it was told to receive, and it is slow to transmit.
// Files in the current folder give it trouble:
//
//   busy      a scan hears another radio
//   preamble  the receiver sees a preamble that leads to nothing, once
//   damage    the next datagram has a wrong CRC
//   reset     the next "scan" or "transmit", as the file says, never ends and loses the settings
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <thinwire_node.h>
#include <unistd.h>

#include "RadioLib.h"
#include "board.h"

SPIClass SPI;

static enum { UNSET, STANDBY, RECEIVING, SCANNING, TRANSMITTING } mode;
static thinwire_lora lora;
static uint8_t buffer[255];
static size_t buffered;
static uint32_t flags, startedAtMs;
static bool dio1, reportsPreambles;

static int air() { return atoi(getenv("AIR")); }

static bool hasAntenna() { return WIRING.antennaPower < 0 || isHigh(WIRING.antennaPower); }

bool radioRaisesDio1() {
  uint8_t heard[sizeof buffer];
  const ssize_t size = dio1 ? 0 : recv(air(), heard, sizeof heard, MSG_DONTWAIT);
  if (size > 0 && mode == RECEIVING && hasAntenna()) {
    memcpy(buffer, heard, buffered = static_cast<size_t>(size));
    dio1 = true;
  }
  if (mode == TRANSMITTING &&
      millis() - startedAtMs >= thinwire_lora_airtime_us(&lora, buffered) / 1000) {
    if (hasAntenna()) send(air(), buffer, buffered, MSG_DONTWAIT);
    mode = STANDBY;
    dio1 = true;
  }
  return dio1 = dio1 || mode == SCANNING;
}

static int enter(decltype(mode) next, const char *name) {
  if (mode == TRANSMITTING) trace("a transmission was cut short");
  if (name) trace(name);
  const bool resets = name && exists("reset") && contents("reset") == name && !unlink("reset");
  mode = mode == UNSET || resets ? UNSET : next;
  startedAtMs = millis();
  dio1 = false;
  flags = 0;
  return RADIOLIB_ERR_NONE;
}

int SX1262::begin(float, float khz, int spreadingFactor, int codingRate, int, int,
                  int preambleSymbols, float) {
  const SPIClass &bus = module->bus;
  const bool wired = bus.begun && bus.sck == WIRING.sck && bus.mosi == WIRING.mosi &&
                     bus.miso == WIRING.miso && module->nss == WIRING.nss &&
                     module->reset == WIRING.reset && module->busy == WIRING.busy &&
                     module->dio1 == WIRING.dio1;
  if (!wired) return RADIOLIB_ERR_CHIP_NOT_FOUND;
  lora = {spreadingFactor, static_cast<long>(1000 * khz), codingRate, preambleSymbols};
  mode = STANDBY;
  return enter(STANDBY, "begin");
}

int SX1262::startReceive(uint32_t, uint32_t wanted) {
  reportsPreambles = wanted >> RADIOLIB_IRQ_PREAMBLE_DETECTED & 1;
  return enter(RECEIVING, nullptr);
}

uint32_t SX1262::getIrqFlags() {
  if (reportsPreambles && unlink("preamble") == 0) flags = RADIOLIB_SX126X_IRQ_PREAMBLE_DETECTED;
  if (flags) trace("preamble");
  return flags;
}

size_t SX1262::getPacketLength() { return buffered; }

int SX1262::readData(uint8_t *bytes, size_t room) {
  memcpy(bytes, buffer, buffered < room ? buffered : room);
  dio1 = false;
  return unlink("damage") == 0 ? RADIOLIB_ERR_CRC_MISMATCH : RADIOLIB_ERR_NONE;
}

int SX1262::startChannelScan() { return enter(SCANNING, "scan"); }

int SX1262::getChannelScanResult() {
  return exists("busy") ? RADIOLIB_LORA_DETECTED : RADIOLIB_CHANNEL_FREE;
}

int SX1262::startTransmit(const uint8_t *bytes, size_t size) {
  memcpy(buffer, bytes, buffered = size);
  return enter(TRANSMITTING, "transmit");
}

int SX1262::finishTransmit() { return enter(STANDBY, nullptr); }

uint8_t SX1262::randomByte() {
  enter(STANDBY, nullptr);
  uint8_t byte = 0;
  if (getentropy(&byte, 1)) abort();
  return byte;
}
