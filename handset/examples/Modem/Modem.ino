// A KISS modem for a station: frames from the serial port leave by LoRa, and the other way round.
//
// It needs the RadioLib library, and has not run on a real board. It holds no key, and it leaves
// the duty cycle to the station. See docs/build-a-node.md.
#include <RadioLib.h>
#include <SPI.h>
#include <thinwire_kiss.h>

// The compiler finds this from the library's src folder, wherever the sketch is saved.
#include <../examples/common/radio.h>

#include "transmit_queue.h"

Radio radio;
TransmitQueue queue;
thinwire_kiss kiss;
uint8_t line[THINWIRE_KISS_BYTES];

void setup() {
  startBoard();
  radio.begin();
  randomSeed(radio.noise());
  // With no call sign here, a frame passes whole, with any AX.25 header that the station gave it.
  thinwire_kiss_init(&kiss, nullptr, nullptr);
}

void loop() {
  const uint8_t *datagram;
  while (Serial.available() > 0) {
    const size_t size = thinwire_kiss_read(&kiss, static_cast<uint8_t>(Serial.read()), &datagram);
    if (size) queue.add(datagram, size);
  }
  const size_t size = radio.receive(&datagram);
  if (size) Serial.write(line, thinwire_kiss_write(&kiss, datagram, size, line));
  queue.offerTo(radio);
  digitalWrite(LIGHT_PIN, radio.isTransmitting() ? HIGH : LOW);
  delay(1);
}
