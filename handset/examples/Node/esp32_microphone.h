// An I2S microphone, such as an INMP441, on the left channel of an ESP32-S3.
//
// This uses ESP-IDF's driver, because the core's own I2S class buffers only 90 ms of audio.
#pragma once

#include <../examples/common/board.h>
#include <driver/i2s_std.h>

namespace microphone {

const size_t BLOCK_SAMPLES = 256;
const uint32_t BUFFERED_BLOCKS = 32;
// Dividing by 65,536 would keep the level, so this adds 12 dB for a voice that is not very close.
const int32_t DIVISOR = 16384;

static i2s_chan_handle_t channel;
static volatile bool overran;

inline bool begin() {
  i2s_chan_config_t buffers = I2S_CHANNEL_DEFAULT_CONFIG(I2S_NUM_AUTO, I2S_ROLE_MASTER);
  buffers.dma_desc_num = BUFFERED_BLOCKS;
  buffers.dma_frame_num = BLOCK_SAMPLES;
  i2s_std_config_t format = {
      I2S_STD_CLK_DEFAULT_CONFIG(16000),
      I2S_STD_PHILIPS_SLOT_DEFAULT_CONFIG(I2S_DATA_BIT_WIDTH_32BIT, I2S_SLOT_MODE_MONO),
      {}};
  format.slot_cfg.slot_mask = I2S_STD_SLOT_LEFT;
  format.gpio_cfg.mclk = format.gpio_cfg.dout = I2S_GPIO_UNUSED;
  format.gpio_cfg.bclk = static_cast<gpio_num_t>(MICROPHONE_CLOCK_PIN);
  format.gpio_cfg.ws = static_cast<gpio_num_t>(MICROPHONE_WORD_SELECT_PIN);
  format.gpio_cfg.din = static_cast<gpio_num_t>(MICROPHONE_DATA_PIN);
  i2s_event_callbacks_t callbacks = {};
  callbacks.on_recv_q_ovf = [](i2s_chan_handle_t, i2s_event_data_t *, void *) {
    overran = true;
    return false;
  };
  return i2s_new_channel(&buffers, nullptr, &channel) == ESP_OK &&
         i2s_channel_init_std_mode(channel, &format) == ESP_OK &&
         i2s_channel_register_event_callback(channel, &callbacks, nullptr) == ESP_OK &&
         i2s_channel_enable(channel) == ESP_OK;
}

// Takes up to a block of the samples that are waiting, and gives their number.
inline size_t read(int16_t samples[BLOCK_SAMPLES]) {
  static int32_t words[BLOCK_SAMPLES];
  size_t bytes = 0;
  i2s_channel_read(channel, words, sizeof words, &bytes, 0);  // A time-out only means fewer bytes.
  const size_t count = bytes / sizeof words[0];
  for (size_t n = 0; n < count; n++)
    samples[n] = static_cast<int16_t>(constrain(words[n] / DIVISOR, INT16_MIN, INT16_MAX));
  return count;
}

// Whether audio was lost since the last call, because it was not read in time.
inline bool takeOverrun() {
  if (!overran) return false;
  overran = false;
  return true;
}

}  // namespace microphone
