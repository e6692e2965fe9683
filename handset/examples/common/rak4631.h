// The pins of a RAKwireless RAK4631 (nRF52840) on a RAK19007 base. Pin P1.n has the number 32 + n.
#pragma once

// These are from lora_rak4630_init in the library SX126x-Arduino.
const int RADIO_NSS_PIN = 42, RADIO_SCK_PIN = 43, RADIO_MOSI_PIN = 44, RADIO_MISO_PIN = 45;
const int RADIO_RESET_PIN = 38, RADIO_BUSY_PIN = 46, RADIO_DIO1_PIN = 47;
const int ANTENNA_SWITCH_POWER_PIN = 37;
const float TCXO_VOLTS = 3.3f;

// These are from the board's variant.h in RAKwireless's core.
const int LIGHT_PIN = 36;   // This is the blue light. The core uses the green one for flash writes.
const int BUTTON_PIN = 17;  // This is IO1 on the base's header. The button joins it to ground.
const int MICROPHONE_DATA_PIN = 21, MICROPHONE_CLOCK_PIN = 4;  // A RAK18000 uses IO3 and IO4.
