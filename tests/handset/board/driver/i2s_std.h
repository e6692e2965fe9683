#pragma once

#include <stddef.h>
#include <stdint.h>

enum { ESP_OK, ESP_ERR_TIMEOUT, ESP_ERR_INVALID_ARG };
enum { I2S_STD_SLOT_LEFT, I2S_STD_SLOT_BOTH, I2S_SLOT_MODE_MONO, I2S_DATA_BIT_WIDTH_32BIT };
enum gpio_num_t { I2S_GPIO_UNUSED = -1, GPIO_NUM_MAX = 49 };
typedef void *i2s_chan_handle_t;
struct i2s_event_data_t;

struct i2s_chan_config_t {
  uint32_t dma_desc_num, dma_frame_num;
};
struct i2s_std_config_t {
  struct { int rateHz; } clk_cfg;
  struct { int width, mode, slot_mask; } slot_cfg;
  struct { gpio_num_t mclk, bclk, ws, dout, din; } gpio_cfg;
};
struct i2s_event_callbacks_t {
  bool (*on_recv_q_ovf)(i2s_chan_handle_t, i2s_event_data_t *, void *);
};
#define I2S_CHANNEL_DEFAULT_CONFIG(port, role) {6, 240}
#define I2S_STD_CLK_DEFAULT_CONFIG(rateHz) {rateHz}
#define I2S_STD_PHILIPS_SLOT_DEFAULT_CONFIG(width, mode) {width, mode, I2S_STD_SLOT_BOTH}

int i2s_new_channel(const i2s_chan_config_t *, i2s_chan_handle_t *out, i2s_chan_handle_t *in);
int i2s_channel_init_std_mode(i2s_chan_handle_t, const i2s_std_config_t *);
int i2s_channel_register_event_callback(i2s_chan_handle_t, const i2s_event_callbacks_t *, void *);
int i2s_channel_enable(i2s_chan_handle_t);
int i2s_channel_read(i2s_chan_handle_t, void *bytes, size_t room, size_t *size, uint32_t waitMs);
