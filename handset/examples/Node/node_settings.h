// What is special to this node. The radio's settings are in examples/common/radio_settings.h.
#pragma once

const long NODE_ID = 1;  // Each node needs its own, from 1 to 65,535.
// Paste the 32 digits of this id's sender key. Without one, the station needs --insecure.
const char KEY[] = "";
const bool ENCRYPT = false;  // Set it if the station has --encrypt.

const int BIT_RATE = 400;
const size_t MTU = 128;
const size_t OUTBOX_BYTES = 8192;
// If this is false, the node gets replies only just after it has delivered a message.
const bool LISTEN_FOR_REPLIES = true;
