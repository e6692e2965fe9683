/* The header of a message, as docs/formats.md specifies it, and the numbering of utterances.
 * The references are format.py and writer.py in transports/datagram. */
#include "parts.h"

enum { UTTERANCE_NUMBERS = 128 };

uint32_t thinwire_crc32(const uint8_t *bytes, int count) {
    uint32_t crc = 0xFFFFFFFF;
    for (int n = 0; n < count; n++) {
        crc ^= bytes[n];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
    }
    return ~crc;
}

thinwire_status thinwire_open_sender(struct thinwire_sender *sender, const thinwire_config *config,
                                     int least_body_bytes, int *body_bytes) {
    *body_bytes = config->mtu < THINWIRE_LONGEST_MESSAGE_BYTES
                      ? (int)config->mtu - THINWIRE_HEADER_BYTES
                      : THINWIRE_LONGEST_BODY_BYTES;
    if (*body_bytes < least_body_bytes) return THINWIRE_BAD_MTU;
    if (!config->send) return THINWIRE_NO_SEND;
    sender->send = config->send;
    sender->context = config->context;
    sender->utterance = -1;
    return THINWIRE_OK;
}

void thinwire_number_utterance(struct thinwire_sender *sender, const uint8_t *codes, int size) {
    /* With this, a handset that restarts seldom repeats a number, and needs no random source. */
    if (sender->utterance < 0)
        sender->utterance = (int)(thinwire_crc32(codes, size) % UTTERANCE_NUMBERS);
}

void thinwire_send_message(struct thinwire_sender *sender, uint8_t *message, size_t size,
                           int first_frame, bool interleaved, bool last) {
    message[0] = (uint8_t)sender->codec_byte;
    message[1] = (uint8_t)(last << 7 | sender->utterance);
    message[2] = (uint8_t)(sender->rate << 5 | interleaved << 3 | first_frame >> 8);
    message[3] = (uint8_t)first_frame;
    sender->send(sender->context, message, size);
    if (last) sender->utterance = (sender->utterance + 1) % UTTERANCE_NUMBERS;
}
