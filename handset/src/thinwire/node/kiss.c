/* KISS framing, and AX.25 UI frames. The reference is transports/carriers/kiss_frames.py.
 *
 * KISS puts the byte FEND between frames, and escapes it where a frame's own bytes hold it. A
 * frame's first byte names the port and the command. A UI frame begins with the addresses of its
 * destination, its source and any repeaters. Each has six letters and an SSID, all shifted left by
 * one bit, and the lowest bit marks the end of the last. */
#include <string.h>

#include "../../thinwire_kiss.h"

enum { FEND = 0xC0, FESC = 0xDB, TFEND = 0xDC, TFESC = 0xDD, DATA_ON_PORT_0 = 0 };
enum { LETTERS = 6, ADDRESS_BYTES = 7, MAX_ADDRESSES = 10, MAX_SSID = 15, SSID_BITS = 0x1E };
enum { RESERVED_BITS = 0x60, COMMAND_BIT = 0x80, END_BIT = 0x01 };
enum { UI = 0x03, POLL = 0x10, NO_LAYER_3 = 0xF0, LONGEST_DATAGRAM_BYTES = 255 };

static bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

static bool write_address(uint8_t *address, const char *call, int flags) {
    int length = 0, ssid = 0;
    memset(address, ' ' << 1, LETTERS);
    for (; *call && *call != '-'; call++) {
        const char letter = *call >= 'a' && *call <= 'z' ? (char)(*call - 'a' + 'A') : *call;
        if (length == LETTERS || !(is_digit(letter) || (letter >= 'A' && letter <= 'Z')))
            return false;
        address[length++] = (uint8_t)(letter << 1);
    }
    if (*call) {
        if (!is_digit(*++call)) return false;
        ssid = *call++ - '0';
        if (ssid == 1 && is_digit(*call)) ssid = 10 + *call++ - '0';
    }
    address[LETTERS] = (uint8_t)(RESERVED_BITS | ssid << 1 | flags);
    return length && !*call && ssid <= MAX_SSID;
}

bool thinwire_kiss_init(thinwire_kiss *kiss, const char *call, const char *to) {
    memset(kiss, 0, sizeof *kiss);
    if (!call) return !to;
    kiss->has_call = true;
    kiss->header[2 * ADDRESS_BYTES] = UI;
    kiss->header[2 * ADDRESS_BYTES + 1] = NO_LAYER_3;
    return write_address(kiss->header, to ? to : "THNWIR", COMMAND_BIT) &&
           write_address(kiss->header + ADDRESS_BYTES, call, END_BIT);
}

static uint8_t *write_escaped(uint8_t *line, const uint8_t *bytes, size_t size) {
    for (size_t n = 0; n < size; n++) {
        if (bytes[n] == FEND || bytes[n] == FESC) *line++ = FESC;
        *line++ = bytes[n] == FEND ? TFEND : bytes[n] == FESC ? TFESC : bytes[n];
    }
    return line;
}

size_t thinwire_kiss_write(const thinwire_kiss *kiss, const uint8_t *datagram, size_t size,
                           uint8_t line[THINWIRE_KISS_BYTES]) {
    if (size > LONGEST_DATAGRAM_BYTES) return 0;
    line[0] = FEND;
    line[1] = DATA_ON_PORT_0;
    uint8_t *end = write_escaped(line + 2, kiss->header, kiss->has_call ? sizeof kiss->header : 0);
    end = write_escaped(end, datagram, size);
    *end++ = FEND;
    return (size_t)(end - line);
}

/* The size of the header of a UI frame that is addressed to us, or 0 for any other frame. */
static size_t ui_header_bytes(const thinwire_kiss *kiss, const uint8_t *frame, size_t size) {
    const uint8_t *own = kiss->header + ADDRESS_BYTES;
    size_t end = 1;
    while (end < size && !(frame[end - 1] & END_BIT)) end++;
    if (end % ADDRESS_BYTES || end < 2 * ADDRESS_BYTES || end > MAX_ADDRESSES * ADDRESS_BYTES ||
        end + 2 > size || (frame[end] & ~POLL) != UI || frame[end + 1] != NO_LAYER_3)
        return 0;
    for (int n = 0; n < LETTERS; n++)
        if (frame[n] != own[n]) return 0;
    return (frame[LETTERS] ^ own[LETTERS]) & SSID_BITS ? 0 : end + 2;
}

static size_t end_frame(thinwire_kiss *kiss, const uint8_t **datagram) {
    const bool is_data = kiss->size && kiss->frame[0] == DATA_ON_PORT_0;
    const size_t size = is_data && !kiss->damaged && !kiss->escaped ? kiss->size - 1 : 0;
    kiss->size = 0;
    kiss->damaged = kiss->escaped = false;
    const size_t header_bytes = kiss->has_call ? ui_header_bytes(kiss, kiss->frame + 1, size) : 0;
    if ((kiss->has_call && !header_bytes) || size - header_bytes > LONGEST_DATAGRAM_BYTES) return 0;
    *datagram = kiss->frame + 1 + header_bytes;
    return size - header_bytes;
}

size_t thinwire_kiss_read(thinwire_kiss *kiss, uint8_t byte, const uint8_t **datagram) {
    if (byte == FEND) return end_frame(kiss, datagram);
    if (kiss->escaped) {
        kiss->escaped = false;
        kiss->damaged |= byte != TFEND && byte != TFESC;
        byte = byte == TFEND ? FEND : FESC;
    } else if (byte == FESC) {
        kiss->escaped = true;
        return 0;
    }
    if (kiss->size < sizeof kiss->frame)
        kiss->frame[kiss->size++] = byte;
    else
        kiss->damaged = true;
    return 0;
}
