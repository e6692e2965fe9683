// A node: hold the button and talk, and the speech is delivered to a station by LoRa.
//
// Replies appear on the serial port. It needs the RadioLib library, and has not run on a real
// board. Fill in node_settings.h and examples/common/radio_settings.h. See docs/build-a-node.md.
#include <RadioLib.h>
#include <SPI.h>
#include <thinwire_node.h>

// The compiler finds this from the library's src folder, wherever the sketch is saved.
#include <../examples/common/radio.h>

#include "key.h"
#include "light.h"
#include "node_settings.h"
#include "report.h"
#include "talk_button.h"
#if defined(ARDUINO_ARCH_ESP32)
#include "esp32_microphone.h"
#include "esp32_records.h"
#else
#include "nrf52_microphone.h"
#include "nrf52_records.h"
#endif

// All that is large is global, because the nRF52 core gives loop() a stack of only 4,096 bytes.
thinwire_node node;
thinwire_handset handset;
thinwire_voice_2_state codec;
uint8_t outbox[OUTBOX_BYTES];
int16_t samples[microphone::BLOCK_SAMPLES];
Radio radio;
TalkButton button;
Light light;

void setup() {
  startBoard();
  pinMode(BUTTON_PIN, INPUT_PULLUP);
  uint8_t key[THINWIRE_KEY_BYTES];
  stopIf(KEY[0] && !readKey(KEY, key), "KEY must have 32 hexadecimal digits.");
  stopIf(!records::begin(), "The flash memory does not open.");
  radio.begin();

  thinwire_node_config config = {};
  config.id = NODE_ID;
  config.key = KEY[0] ? key : nullptr;
  config.encrypt = ENCRYPT;
  config.mtu = MTU;
  config.lora = LORA;
  config.duty_cycle_permille = DUTY_CYCLE_PERMILLE;
  config.outbox = outbox;
  config.outbox_bytes = sizeof outbox;
  config.transmit = [](void *, const uint8_t *datagram, size_t size) {
    return radio.transmit(datagram, size);
  };
  config.random = [](void *) { return radio.noise(); };
  config.load = records::load;
  config.save = records::save;
  config.notify = [](void *, thinwire_event event) { reportEvent(event, light); };
  config.reply = [](void *, const char *text, size_t size) { reportReply(text, size, light); };
  const thinwire_node_status status = thinwire_node_init(&node, &config);
  stopIf(status != THINWIRE_NODE_OK, problemOf(status));
  thinwire_node_listen(&node, LISTEN_FOR_REPLIES);

  const thinwire_config speech = thinwire_node_speech(&node, BIT_RATE, false);
  stopIf(thinwire_init_voice_2(&handset, &codec, &speech, false) != THINWIRE_OK,
         "BIT_RATE must be from 200 to 800 in steps of 100, and MTU at least 32.");
  stopIf(!microphone::begin(), "The microphone does not start.");
  Serial.println("ready");
}

void loop() {
  const size_t count = microphone::read(samples);
  const bool wasTalking = button.isTalking();
  button.update(digitalRead(BUTTON_PIN) == LOW, count);
  if (button.isTalking()) thinwire_push(&handset, samples, count);
  else if (wasTalking) thinwire_finish(&handset);
  if (microphone::takeOverrun() && button.isTalking())
    Serial.println("problem: some audio was lost");

  const uint8_t *datagram;
  const size_t size = radio.receive(&datagram);
  if (size) thinwire_node_receive(&node, datagram, size, millis());
  // Sending and saving wait for the speaker, since erasing flash would cut a hole in the audio.
  if (!button.isTalking()) thinwire_node_poll(&node, millis());

  const bool lit = button.isTalking() || light.isLit(thinwire_node_waiting(&node) > 0, millis());
  digitalWrite(LIGHT_PIN, lit ? HIGH : LOW);
  if (!count) delay(1);
}
