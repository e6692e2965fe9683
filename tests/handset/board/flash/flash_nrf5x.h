#pragma once

#include <stdint.h>

#define FLASH_NRF52_PAGE_SIZE 4096

int flash_nrf5x_read(void *bytes, uint32_t address, uint32_t size);
int flash_nrf5x_write(uint32_t address, const void *bytes, uint32_t size);
void flash_nrf5x_flush();
