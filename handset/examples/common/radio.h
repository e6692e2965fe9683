// An SX1262 that listens whenever it is not transmitting, and listens before it talks.
//
// The channel counts as busy while the radio is receiving a datagram, and when a scan (Semtech's
// "channel activity detection") hears LoRa symbols. The scan comes second, because it would break
// off a reception. The radio raises DIO1 when it has finished something and keeps it raised, so
// reading that pin takes the place of an interrupt.
#pragma once

#include <RadioLib.h>
#include <thinwire_node.h>

#include "board.h"
#include "radio_settings.h"

const thinwire_lora LORA = {SPREADING_FACTOR, BANDWIDTH_HZ, CODING_RATE, PREAMBLE_SYMBOLS};

inline uint32_t airtimeMs(size_t size) { return thinwire_lora_airtime_us(&LORA, size) / 1000 + 1; }

class Radio {
 public:
  void begin() {
    stopIf(FREQUENCY_MHZ <= 0, "Set FREQUENCY_MHZ in examples/common/radio_settings.h.");
    const int status = configure();
    stopIf(status == RADIOLIB_ERR_CHIP_NOT_FOUND, "The radio does not answer. Check its pins.");
    stopIf(status != RADIOLIB_ERR_NONE || !thinwire_lora_airtime_us(&LORA, 1),
           "The radio does not start. Check examples/common/radio_settings.h.");
    listen();
  }

  // Gives 32 bits of the receiver's noise.
  uint32_t noise() {
    uint32_t bits = 0;
    for (int n = 0; n < 4; n++) bits = bits << 8 | chip.randomByte();
    listen();
    return bits;
  }

  // Begins to send, or gives false if the radio or the channel is busy.
  bool transmit(const uint8_t *datagram, size_t size) {
    if (transmitting || isReceiving()) return false;
    transmitting = scanFindsSilence() && chip.startTransmit(datagram, size) == RADIOLIB_ERR_NONE;
    if (!transmitting) listen();
    startedAtMs = millis();
    patienceMs = 2 * airtimeMs(size) + SLACK_MS;
    return transmitting;
  }

  // Call this often, since it also ends a transmission. If a datagram has come, it gives the size
  // and points `datagram` at the bytes, which last until the next call. Otherwise it gives 0.
  size_t receive(const uint8_t **datagram) {
    if (!hasFinished()) {
      if (transmitting && millis() - startedAtMs > patienceMs) recover();
      return 0;
    }
    size_t size = 0;
    if (transmitting) {
      chip.finishTransmit();
    } else {
      size = chip.getPacketLength();
      if (chip.readData(received, sizeof received) != RADIOLIB_ERR_NONE) size = 0;
    }
    listen();
    *datagram = received;
    return size;
  }

  bool isTransmitting() const { return transmitting; }

 private:
  static const uint32_t SLACK_MS = 100;

  int configure() {
    return chip.begin(FREQUENCY_MHZ, BANDWIDTH_HZ / 1000.0f, SPREADING_FACTOR, CODING_RATE,
                      RADIOLIB_SX126X_SYNC_WORD_PRIVATE, POWER_DBM, PREAMBLE_SYMBOLS, TCXO_VOLTS);
  }

  // A dip in the supply can reset the radio alone, which then forgets its settings.
  void recover() {
    configure();
    listen();
  }

  void listen() {
    transmitting = heardSomething = false;
    chip.startReceive(RADIOLIB_SX126X_RX_TIMEOUT_INF,
                      RADIOLIB_IRQ_RX_DEFAULT_FLAGS | 1UL << RADIOLIB_IRQ_PREAMBLE_DETECTED);
  }

  bool hasFinished() const { return digitalRead(RADIO_DIO1_PIN) == HIGH; }

  // Noise can look like a preamble, and its flag stays set. So a flag counts only for as long as
  // the header, or after a header the longest datagram, could take.
  bool isReceiving() {
    if (hasFinished()) return true;
    const uint32_t flags = chip.getIrqFlags();
    const bool hasHeader = flags & RADIOLIB_SX126X_IRQ_HEADER_VALID;
    if (!hasHeader && !(flags & RADIOLIB_SX126X_IRQ_PREAMBLE_DETECTED)) return false;
    if (!heardSomething) heardAtMs = millis();
    heardSomething = true;
    return millis() - heardAtMs <= airtimeMs(hasHeader ? sizeof received : 1);
  }

  // RadioLib's own scanChannel would wait for ever if the radio had been reset.
  bool scanFindsSilence() {
    const uint32_t scanAtMs = millis();
    chip.startChannelScan();
    while (!hasFinished()) {
      if (millis() - scanAtMs > airtimeMs(1) + SLACK_MS && !hasFinished()) {
        configure();
        return false;
      }
      delay(1);
    }
    return chip.getChannelScanResult() == RADIOLIB_CHANNEL_FREE;
  }

  // Given the bus, RadioLib leaves it on the pins that startBoard chose.
  Module module{RADIO_NSS_PIN, RADIO_DIO1_PIN, RADIO_RESET_PIN, RADIO_BUSY_PIN, SPI};
  SX1262 chip{&module};
  uint8_t received[THINWIRE_LONGEST_DATAGRAM_BYTES];
  bool transmitting = false, heardSomething = false;
  uint32_t startedAtMs = 0, patienceMs = 0, heardAtMs = 0;
};
