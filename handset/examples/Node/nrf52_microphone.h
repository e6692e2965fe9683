// A PDM microphone, such as a RAK18000, with RAKwireless's nRF52 core.
//
// An interrupt puts each block into a ring, so the microphone never waits for the encoder. Each
// index has one writer, and all that the two sides share is volatile, so -Ofast keeps the order.
#pragma once

#include <../examples/common/board.h>
#include <PDM.h>

namespace microphone {

// The core's PDM.read always copies this many samples, and gives 0 in the place of their size.
const size_t BLOCK_SAMPLES = 256;
const uint32_t BUFFERED_BLOCKS = 32;
// 40 keeps the level and a step is 0.5 dB, so this adds 12 dB for a voice that is not very close.
const int GAIN = 64;

static volatile int16_t ring[BUFFERED_BLOCKS][BLOCK_SAMPLES];
static volatile uint32_t blocksIn, blocksOut;
static volatile bool overran;

inline void onBlock() {
  static int16_t block[BLOCK_SAMPLES];
  PDM.read(block, sizeof block);
  if (blocksIn - blocksOut == BUFFERED_BLOCKS) {
    overran = true;
    return;
  }
  for (size_t n = 0; n < BLOCK_SAMPLES; n++) ring[blocksIn % BUFFERED_BLOCKS][n] = block[n];
  blocksIn = blocksIn + 1;
}

inline bool begin() {
  PDM.setPins(MICROPHONE_DATA_PIN, MICROPHONE_CLOCK_PIN, -1);
  PDM.onReceive(onBlock);
  if (!PDM.begin(1, PCM_16000)) return false;
  PDM.setGain(GAIN);  // This comes last, because begin sets a gain of its own.
  return true;
}

// Takes up to a block of the samples that are waiting, and gives their number.
inline size_t read(int16_t samples[BLOCK_SAMPLES]) {
  if (blocksOut == blocksIn) return 0;
  for (size_t n = 0; n < BLOCK_SAMPLES; n++) samples[n] = ring[blocksOut % BUFFERED_BLOCKS][n];
  blocksOut = blocksOut + 1;
  return BLOCK_SAMPLES;
}

// Whether audio was lost since the last call, because it was not read in time.
inline bool takeOverrun() {
  if (!overran) return false;
  overran = false;
  return true;
}

}  // namespace microphone
