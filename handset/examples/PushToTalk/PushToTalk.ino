// Hold a button and talk, and the speech leaves by LoRa.
//
// This is for an nRF52840 with a PDM microphone and an SX1262, and needs the RadioLib library.
// It has not been built for a board or run on one. Set the pins, and a frequency that is legal
// where you are: the radio is on the air for about 11 % of the time that you talk.
#include <PDM.h>
#include <RadioLib.h>
#include <thinwire.h>

// Set this to 1 for the older codec, which needs less memory and allows shorter messages.
#define VOICE_CODEC 2

const int BUTTON_PIN = 4;  // The button joins it to ground.
const float FREQUENCY_MHZ = 869.525, BANDWIDTH_KHZ = 125;
const int SPREADING_FACTOR = 7, CODING_RATE = 5;
const unsigned long DEBOUNCE_MS = 50;
const size_t MTU = 51, QUEUED_SAMPLES = 4096, QUEUED_MESSAGES = 8;

SX1262 radio = new Module(10, 2, 3, 9);  // These are NSS, DIO1, NRST and BUSY.
thinwire_handset handset;

// Both queues are rings, so that neither the microphone nor the codec waits for anything.
volatile int16_t samples[QUEUED_SAMPLES];
volatile size_t samplesIn, samplesOut;
struct { uint8_t bytes[MTU]; size_t size; } messages[QUEUED_MESSAGES];
size_t messagesIn, messagesOut;
volatile bool transmitted;
bool transmitting, talking;
unsigned long pressedAtMs;

void onAudio() {
  static int16_t block[256];
  const int count = PDM.read(block, sizeof block) / 2;
  for (int n = 0; n < count && samplesIn - samplesOut < QUEUED_SAMPLES; n++)
    samples[samplesIn++ % QUEUED_SAMPLES] = block[n];
}

void onTransmitted() { transmitted = true; }

void onMessage(void *, const uint8_t *message, size_t size) {
  if (messagesIn - messagesOut == QUEUED_MESSAGES) return;  // The server conceals a lost message.
  auto &slot = messages[messagesIn++ % QUEUED_MESSAGES];
  memcpy(slot.bytes, message, slot.size = size);
}

void require(bool ok, const char *problem) {
  while (!ok) {
    Serial.println(problem);
    delay(1000);
  }
}

void setup() {
  Serial.begin(115200);
  pinMode(BUTTON_PIN, INPUT_PULLUP);
  const thinwire_config config = {400, MTU, false, onMessage, nullptr};
#if VOICE_CODEC == 2
  static thinwire_voice_2_state codecState;
  const thinwire_status status = thinwire_init_voice_2(&handset, &codecState, &config, false);
#else
  const thinwire_status status = thinwire_init(&handset, &config);
#endif
  require(status == THINWIRE_OK, "The bit rate or the MTU is wrong.");
  const int state = radio.begin(FREQUENCY_MHZ, BANDWIDTH_KHZ, SPREADING_FACTOR, CODING_RATE);
  require(state == RADIOLIB_ERR_NONE, "The radio does not start.");
  radio.setPacketSentAction(onTransmitted);
  PDM.onReceive(onAudio);
  require(PDM.begin(1, 16000), "The microphone does not start.");
}

void loop() {
  if (digitalRead(BUTTON_PIN) == LOW) {
    talking = true;
    pressedAtMs = millis();
  } else if (talking && millis() - pressedAtMs > DEBOUNCE_MS) {
    talking = false;
    thinwire_finish(&handset);
  }

  int16_t block[160];
  size_t count = 0;
  while (count < 160 && samplesOut != samplesIn)
    block[count++] = samples[samplesOut++ % QUEUED_SAMPLES];
  if (talking) thinwire_push(&handset, block, count);

  if (transmitted) {
    transmitted = transmitting = false;
    radio.finishTransmit();
  }
  if (!transmitting && messagesOut != messagesIn) {
    auto &slot = messages[messagesOut++ % QUEUED_MESSAGES];
    transmitting = radio.startTransmit(slot.bytes, slot.size) == RADIOLIB_ERR_NONE;
  }
}
