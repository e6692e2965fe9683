/* KISS framing, for a node whose radio is a modem on a serial line, and for such a modem itself.
 *
 * With a call sign, datagrams travel in AX.25 UI frames, as amateur radio needs. Without one, a
 * datagram is the whole frame. The station's address must say the same. Only port 0 is used. */
#ifndef THINWIRE_KISS_H
#define THINWIRE_KISS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The most that thinwire_kiss_write makes of a datagram, which has at most 255 bytes. */
enum { THINWIRE_KISS_BYTES = 3 + 2 * (16 + 255) };

/* One end of a serial line. Its fields are private. */
typedef struct {
    uint8_t header[16];
    uint8_t frame[1 + 72 + 255]; /* A command, a header with eight repeaters, and a datagram. */
    size_t size;
    bool has_call, escaped, damaged;
} thinwire_kiss;

/* `call` is your call sign, such as "N0CALL-7", or NULL for none. `to` is the station's, or NULL
 * for any station. It gives false if one is not a call sign, or if there is only `to`. */
bool thinwire_kiss_init(thinwire_kiss *kiss, const char *call, const char *to);

/* Writes the bytes for the line, and gives their number, or 0 if the datagram is too long. */
size_t thinwire_kiss_write(const thinwire_kiss *kiss, const uint8_t *datagram, size_t size,
                           uint8_t line[THINWIRE_KISS_BYTES]);

/* Takes one byte from the line. If that ends a datagram for us, it gives the size and points
 * `datagram` at the bytes, which last until the next call. Otherwise it gives 0. */
size_t thinwire_kiss_read(thinwire_kiss *kiss, uint8_t byte, const uint8_t **datagram);

#ifdef __cplusplus
}
#endif
#endif
