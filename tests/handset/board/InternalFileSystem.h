// The sketches include this only so that Arduino finds flash/flash_nrf5x.h.
