/* What the node's files offer each other. docs/confirmed-delivery.md specifies the bytes.
 *
 * Speech waits in the outbox (outbox.c). The oldest message is sent until the station has it
 * (delivery.c), and then replies are fetched (replies.c). Those two make and read payloads, while
 * node.c decides when one may leave, and envelope.c wraps it. */
#ifndef THINWIRE_NODE_NODE_H
#define THINWIRE_NODE_NODE_H

#include "../../thinwire_node.h"
#include "../parts.h"

enum {
    BLOCK_BYTES = 16,
    PREFIX_BYTES = 6, /* The direction, the id and the number, before a payload. */
    TAG_BYTES = 4,
    ENVELOPE_BYTES = PREFIX_BYTES + TAG_BYTES,
    PARITY_BYTES = 3, /* How much longer parity is than the parts that it covers. */
    SMALLEST_MTU = 22,
    LIST_BYTES = 5, /* A list of parts, without its bitmap. */
    NUMBER_MASK = 0xFFFFFF,
    TOP_BIT = 0x80, /* It is the flag in a payload's first byte, and `last` in a part's second. */
    LOW_BITS = 0x7F
};

/* The second byte of a payload that is not a part. */
enum { ACKNOWLEDGEMENT = 2, FETCH = 3, NO_REPLY = 4 };

enum { STATE_OK, STATE_WHOLE, STATE_FULL, STATE_SHUT_OUT, STATE_UNREADABLE, STATE_NUMBER_USED };

static inline uint32_t read_field(const uint8_t *bytes, int size) {
    uint32_t number = 0;
    for (int n = 0; n < size; n++) number = number << 8 | bytes[n];
    return number;
}

static inline void write_field(uint8_t *bytes, int size, uint32_t number) {
    for (; size--; number >>= 8) bytes[size] = (uint8_t)number;
}

static inline bool has_bit(const uint8_t *bits, int n) { return bits[n / 8] & TOP_BIT >> n % 8; }
static inline void set_bit(uint8_t *bits, int n) { bits[n / 8] |= (uint8_t)(TOP_BIT >> n % 8); }

/* node.c: `draw` gives a random number below a limit. `note_progress` ends the wait for an answer.
 * `note_refusal` tells the firmware of a refusal that may pass, and says whether it was one. */
uint32_t thinwire_draw(thinwire_node *node, uint32_t limit);
void thinwire_notify(const thinwire_node *node, thinwire_event event);
void thinwire_note_progress(thinwire_node *node);
bool thinwire_note_refusal(const thinwire_node *node, int state);

/* airtime.c: `answer_ms` is how long after a datagram has been sent its answer may take to end. */
uint32_t thinwire_airtime_us(const thinwire_node_config *config, size_t size);
uint32_t thinwire_airtime_ms(const thinwire_node_config *config, size_t size);
uint32_t thinwire_answer_ms(const thinwire_node_config *config);

/* aes.c */
void thinwire_aes(const uint8_t *key, uint8_t *block);

/* envelope.c: Both work in place, on a whole datagram. `seal` needs its payload to be there.
 * `open` says whether it is from the station to this node. */
void thinwire_derive_keys(thinwire_node *node, const uint8_t *sender_key);
void thinwire_seal(const thinwire_node *node, uint32_t number, uint8_t *datagram, int size);
bool thinwire_open(const thinwire_node *node, uint8_t *datagram, int size);

/* counters.c: `take_number` gives a message number that was never given before, and `draw_numbers`
 * makes them go on from a random place. `save_counters` gives false if the firmware failed to. */
void thinwire_load_counters(thinwire_node *node);
bool thinwire_save_counters(thinwire_node *node);
uint32_t thinwire_take_number(thinwire_node *node);
void thinwire_draw_numbers(thinwire_node *node);

/* outbox.c: `add_part` takes what a handset sends. The others are about the oldest message. */
struct thinwire_part {
    const uint8_t *bytes;
    int size; /* 0 after the message's end. */
};
void thinwire_add_part(thinwire_node *node, const uint8_t *bytes, size_t size);
struct thinwire_part thinwire_part_at(const thinwire_node *node, int index);
struct thinwire_part thinwire_part_after(struct thinwire_part part);
void thinwire_remove_message(thinwire_node *node);

/* delivery.c: `begin_delivery` numbers the oldest message. `write_step` writes its next payload,
 * with the flag if that asks for an answer, and gives the size. `note_sent` goes on to the next. */
void thinwire_begin_delivery(thinwire_node *node);
int thinwire_write_step(const thinwire_node *node, uint8_t *payload);
void thinwire_note_sent(thinwire_node *node);
void thinwire_take_acknowledgement(thinwire_node *node, const uint8_t *payload, int size);

/* replies.c: `write_fetch` gives the size. The two others take what bears the reply's number. */
uint32_t thinwire_fetch_interval_ms(const thinwire_node_config *config);
int thinwire_write_fetch(const thinwire_node *node, uint8_t *payload);
void thinwire_take_reply_part(thinwire_node *node, uint8_t *payload, int size);
void thinwire_take_no_reply(thinwire_node *node, int state);

#endif
