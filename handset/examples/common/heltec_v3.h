// The pins of a Heltec WiFi LoRa 32 V3 (ESP32-S3), as GPIO numbers.
#pragma once

// These are from src/driver/board-config.h and sx126x.c in Heltec's library Heltec_ESP32.
const int RADIO_NSS_PIN = 8, RADIO_SCK_PIN = 9, RADIO_MOSI_PIN = 10, RADIO_MISO_PIN = 11;
const int RADIO_RESET_PIN = 12, RADIO_BUSY_PIN = 13, RADIO_DIO1_PIN = 14;
const int ANTENNA_SWITCH_POWER_PIN = -1;  // The switch always has power.
const float TCXO_VOLTS = 1.8f;

// This is from the board's pins_arduino.h in Heltec's core.
const int LIGHT_PIN = 35;

// You wire these yourself. The button joins its pin to ground.
const int BUTTON_PIN = 7;
const int MICROPHONE_CLOCK_PIN = 4, MICROPHONE_WORD_SELECT_PIN = 5, MICROPHONE_DATA_PIN = 6;
