/* The messages that wait for the station, in the memory that the firmware has lent.
 *
 * Each part follows a byte with its size, and a size of zero ends a message. The oldest message
 * comes first. A part is what a handset sends, with its index in place of the utterance's number.
 *
 * If the room runs out, the message ends without a last part. The station then shows that its
 * ending was lost, so half a sentence is not taken for a whole one. */
#include <string.h>

#include "node.h"

enum { INTERLEAVED = 0x08, FIRST_FRAME_MASK = MAX_FRAMES - 1 };

static void end_message(thinwire_node *node) {
    struct thinwire_outbox *outbox = &node->outbox;
    if (!outbox->open_parts) return;
    node->config.outbox[outbox->used_bytes++] = 0;
    outbox->open_parts = 0;
    outbox->messages++;
}

/* An utterance with too many parts goes on in a new message, whose frames count from 0 again. */
static void renumber_frames(struct thinwire_outbox *outbox, uint8_t *part) {
    const uint32_t field = read_field(part + 2, 2);
    const int first_frame = (int)(field & FIRST_FRAME_MASK);
    /* Of two interleaved parts, the one with the odd frames may come first. */
    if (!outbox->open_parts)
        outbox->first_frame = part[2] & INTERLEAVED ? first_frame & ~1 : first_frame;
    write_field(part + 2, 2, field - (uint32_t)outbox->first_frame);
}

void thinwire_add_part(thinwire_node *node, const uint8_t *bytes, size_t size) {
    struct thinwire_outbox *outbox = &node->outbox;
    const bool ends_utterance = bytes[1] & TOP_BIT;
    /* Besides the part, there must be room for its size and for the end of the message. */
    if (!outbox->dropping && size + 2 > node->config.outbox_bytes - outbox->used_bytes) {
        outbox->dropping = true;
        end_message(node);
        thinwire_notify(node, THINWIRE_OUTBOX_FULL);
    }
    if (outbox->dropping) {
        outbox->dropping = !ends_utterance;
        return;
    }
    node->config.outbox[outbox->used_bytes] = (uint8_t)size;
    uint8_t *part = memcpy(node->config.outbox + outbox->used_bytes + 1, bytes, size);
    outbox->used_bytes += 1 + size;
    renumber_frames(outbox, part);
    const bool last = ends_utterance || outbox->open_parts == THINWIRE_MESSAGE_PARTS - 1;
    part[1] = (uint8_t)(last << 7 | outbox->open_parts++);
    if (last) end_message(node);
}

struct thinwire_part thinwire_part_after(struct thinwire_part part) {
    return (struct thinwire_part){part.bytes + part.size + 1, part.bytes[part.size]};
}

struct thinwire_part thinwire_part_at(const thinwire_node *node, int index) {
    struct thinwire_part part = {node->config.outbox + 1, node->config.outbox[0]};
    while (index--) part = thinwire_part_after(part);
    return part;
}

void thinwire_remove_message(thinwire_node *node) {
    const uint8_t *rest = thinwire_part_at(node, node->delivery.parts).bytes;
    node->outbox.used_bytes -= (size_t)(rest - node->config.outbox);
    memmove(node->config.outbox, rest, node->outbox.used_bytes);
    node->outbox.messages--;
    node->delivery.parts = 0;
}

int thinwire_node_waiting(const thinwire_node *node) { return node->outbox.messages; }
