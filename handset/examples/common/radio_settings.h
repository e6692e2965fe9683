// The radio's settings. The nodes and the modem must agree, so both sketches read this file.
#pragma once

// The law of your country decides these three. Neither sketch starts until there is a frequency.
const float FREQUENCY_MHZ = 0;
const int POWER_DBM = 14;
const int DUTY_CYCLE_PERMILLE = 100;  // 100 is 10 %, and 0 sets no limit.

// Each step up, from 7 to 12, reaches further and takes almost twice as long.
const int SPREADING_FACTOR = 7;
const long BANDWIDTH_HZ = 125000;
const int CODING_RATE = 5;  // This means 4/5.
const int PREAMBLE_SYMBOLS = 8;
