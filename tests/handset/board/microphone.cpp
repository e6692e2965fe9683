// The stand-in's microphone and button.
//
// When a file `speech.raw` appears, the button is held for as long as its samples last. They come
// as fast as the sketch reads them, and silence comes at its true rate. A file `flood`
// makes more come at once than the sketch can take.
#include <string.h>
#include <unistd.h>

#include "Arduino.h"
#include "PDM.h"
#include "board.h"
#include "driver/i2s_std.h"

static const size_t BLOCK_SAMPLES = 256;
static std::string speech;
static size_t heardBytes;
static int16_t block[BLOCK_SAMPLES];
static bool wired, running, blockWaits;
static void (*onPdmBlock)();
static i2s_event_callbacks_t i2sCallbacks;

bool isSpeaking() { return !speech.empty(); }

void runMicrophone() {
  static uint32_t lastAtMs = millis();
  if (!running) return;
  if (heardBytes == speech.size()) {
    speech = contents("speech.raw");
    heardBytes = 0;
    if (isSpeaking()) unlink("speech.raw");
  }
  if (!isSpeaking() && millis() - lastAtMs < 16) return;
  lastAtMs = millis();
  memset(block, 0, sizeof block);
  heardBytes += speech.copy(reinterpret_cast<char *>(block), sizeof block, heardBytes);
  blockWaits = true;
  const bool floods = isSpeaking() && unlink("flood") == 0;
  if (floods && i2sCallbacks.on_recv_q_ovf) i2sCallbacks.on_recv_q_ovf(nullptr, nullptr, nullptr);
  for (int n = 0; onPdmBlock && n < (floods ? 40 : 1); n++) onPdmBlock();
}

PdmMicrophone PDM;

void PdmMicrophone::setPins(int dataPin, int clockPin, int) {
  wired = dataPin == WIRING.microphoneData && clockPin == WIRING.microphoneClock;
}

void PdmMicrophone::onReceive(void (*handler)()) { onPdmBlock = handler; }

int PdmMicrophone::begin(int channels, SampleRate) { return running = wired && channels == 1; }

void PdmMicrophone::setGain(int) {}

// Like RAKwireless's, it copies a whole block whatever the size, and gives 0.
int PdmMicrophone::read(void *bytes, size_t) {
  memcpy(bytes, block, sizeof block);
  return 0;
}

int i2s_new_channel(const i2s_chan_config_t *, i2s_chan_handle_t *out, i2s_chan_handle_t *in) {
  return in && !out ? ESP_OK : ESP_ERR_INVALID_ARG;
}

int i2s_channel_init_std_mode(i2s_chan_handle_t, const i2s_std_config_t *config) {
  const auto &pins = config->gpio_cfg;
  wired = pins.bclk == WIRING.microphoneClock && pins.din == WIRING.microphoneData &&
          pins.ws == WIRING.microphoneWordSelect && config->clk_cfg.rateHz == 16000 &&
          config->slot_cfg.slot_mask == I2S_STD_SLOT_LEFT;
  return ESP_OK;
}

int i2s_channel_register_event_callback(i2s_chan_handle_t, const i2s_event_callbacks_t *callbacks,
                                        void *) {
  i2sCallbacks = *callbacks;
  return ESP_OK;
}

int i2s_channel_enable(i2s_chan_handle_t) {
  running = wired;
  return running ? ESP_OK : ESP_ERR_INVALID_ARG;
}

// The words are 12 dB under the file's level, since the sketch adds that much.
int i2s_channel_read(i2s_chan_handle_t, void *bytes, size_t room, size_t *size, uint32_t) {
  *size = 0;
  if (!blockWaits || room < 4 * BLOCK_SAMPLES) return ESP_ERR_TIMEOUT;
  for (size_t n = 0; n < BLOCK_SAMPLES; n++) static_cast<int32_t *>(bytes)[n] = block[n] * 16384;
  *size = 4 * BLOCK_SAMPLES;
  blockWaits = false;
  return ESP_OK;
}
