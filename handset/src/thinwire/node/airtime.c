/* How long a datagram is on the air. The reference is transports/datagram/airtime.py. */
#include "node.h"

/* A TNC adds two flag bytes and a checksum of two, and there may be an AX.25 header of 16. */
enum { MODEM_BYTES = 20 };

/* This is Semtech's formula. Each step fits 32 bits, even at the slowest settings. */
uint32_t thinwire_lora_airtime_us(const thinwire_lora *lora, size_t size) {
    const int factor = lora->spreading_factor;
    const long bandwidth_hz = lora->bandwidth_hz ? lora->bandwidth_hz : 125000;
    const int coding_rate = lora->coding_rate ? lora->coding_rate : 5;
    const int preamble_symbols = lora->preamble_symbols ? lora->preamble_symbols : 8;
    if (factor < 7 || factor > 12 || bandwidth_hz < 7800 || bandwidth_hz > 500000 ||
        coding_rate < 5 || coding_rate > 8 || preamble_symbols < 0 || preamble_symbols > 255 ||
        size > THINWIRE_LONGEST_DATAGRAM_BYTES)
        return 0;
    const uint32_t symbol_us = ((UINT32_C(1000000) << factor) - 1) / (uint32_t)bandwidth_hz + 1;
    /* With symbols of 16 ms or more, radios carry two bits fewer in each to withstand drift. */
    const int block_bits = 4 * (symbol_us >= 16000 ? factor - 2 : factor);
    const int blocks = (8 * (int)size - 4 * factor + 44 + block_bits - 1) / block_bits;
    const int quarter_symbols = 4 * (preamble_symbols + 8 + coding_rate * blocks) + 17;
    return ((uint32_t)quarter_symbols * symbol_us + 3) / 4;
}

uint32_t thinwire_airtime_us(const thinwire_node_config *config, size_t size) {
    if (config->lora.spreading_factor) return thinwire_lora_airtime_us(&config->lora, size);
    const uint32_t bits = 8 * (uint32_t)(size + MODEM_BYTES);
    return (bits * 1000000 - 1) / (uint32_t)config->pace_bit_s + 1;
}

uint32_t thinwire_airtime_ms(const thinwire_node_config *config, size_t size) {
    return (thinwire_airtime_us(config, size) + 999) / 1000;
}

uint32_t thinwire_answer_ms(const thinwire_node_config *config) {
    return (uint32_t)config->answer_delay_ms + thinwire_airtime_ms(config, config->mtu);
}
