/* Sending the oldest message until the station has it. The reference is
 * transports/confirmed/sender.py.
 *
 * A burst holds all the parts that the station may lack, and its last datagram asks for an answer.
 * The acknowledgement lists the parts that the station has, and the next burst holds the others.
 * If no answer comes, only that last datagram is repeated.
 *
 * A burst is not stored. Its datagrams are steps: step 2n is part n, and step 2n + 1 is the parity
 * of the group that ends with part n. */
#include <string.h>

#include "node.h"

enum { NO_STEP = -1 };

static bool station_has_any(const struct thinwire_delivery *delivery) {
    for (size_t n = 0; n < sizeof delivery->held.bits; n++)
        if (delivery->held.bits[n]) return true;
    return false;
}

static int step_after(const thinwire_node *node, int step) {
    const struct thinwire_delivery *delivery = &node->delivery;
    const int group = station_has_any(delivery) ? 0 : node->config.parity;
    while (++step < 2 * delivery->parts) {
        const int index = step / 2;
        if (step % 2 ? group && ((index + 1) % group == 0 || index + 1 == delivery->parts)
                     : !has_bit(delivery->held.bits, index))
            return step;
    }
    return NO_STEP;
}

void thinwire_begin_delivery(thinwire_node *node) {
    int parts = 0;
    for (struct thinwire_part part = thinwire_part_at(node, 0); part.size; parts++)
        part = thinwire_part_after(part);
    const uint32_t number = thinwire_take_number(node);
    node->delivery = (struct thinwire_delivery){.number = number, .parts = parts, .asked = NO_STEP};
}

static int write_parity(const thinwire_node *node, int last_index, uint8_t *payload) {
    const int first = last_index - last_index % node->config.parity;
    int size = 0;
    memset(payload, 0, node->config.mtu - ENVELOPE_BYTES);
    payload[1] = (uint8_t)(TOP_BIT | first);
    struct thinwire_part part = thinwire_part_at(node, first);
    for (int count = 1; count <= last_index - first + 1; count++) {
        payload[2] = (uint8_t)((part.bytes[1] & TOP_BIT) | count);
        payload[3] ^= (uint8_t)part.size;
        /* A part's second byte is left out, since the parity's own header gives it. */
        payload[THINWIRE_HEADER_BYTES] ^= part.bytes[0];
        for (int n = 2; n < part.size; n++) payload[PARITY_BYTES + n] ^= part.bytes[n];
        if (size < part.size) size = part.size;
        part = thinwire_part_after(part);
    }
    return size + PARITY_BYTES;
}

static int write_part(const thinwire_node *node, int index, uint8_t *payload) {
    const struct thinwire_part part = thinwire_part_at(node, index);
    memcpy(payload, part.bytes, (size_t)part.size);
    payload[0] &= LOW_BITS;
    return part.size;
}

int thinwire_write_step(const thinwire_node *node, uint8_t *payload) {
    const int step = node->delivery.step;
    const int size = (step % 2 ? write_parity : write_part)(node, step / 2, payload);
    if (step_after(node, step) == NO_STEP && !node->config.one_way) payload[0] |= TOP_BIT;
    return size;
}

void thinwire_note_sent(thinwire_node *node) {
    struct thinwire_delivery *delivery = &node->delivery;
    const int next = step_after(node, delivery->step);
    delivery->asked = next == NO_STEP ? delivery->step : NO_STEP;
    if (next != NO_STEP) {
        delivery->step = next;
    } else if (!delivery->was_sent) {
        delivery->was_sent = true;
        if (node->config.one_way) thinwire_remove_message(node);
        thinwire_notify(node, THINWIRE_SENT);
    }
}

/* Reads which parts a list names, and says whether a message can have them. */
static bool read_list(const uint8_t *list, int size, struct thinwire_part_set *listed) {
    const int leading = list[0];
    *listed = (struct thinwire_part_set){{0}};
    for (int index = 0; index < leading + 8 * (size - LIST_BYTES); index++) {
        if (index >= leading && !has_bit(list + LIST_BYTES, index - leading)) continue;
        if (index >= THINWIRE_MESSAGE_PARTS) return false;
        set_bit(listed->bits, index);
    }
    return true;
}

/* How many parts are listed, or -1 if the acknowledgement is not true of this message. */
static int count_own_parts(const thinwire_node *node, const struct thinwire_part_set *listed,
                           uint32_t check, int state) {
    const int parts = node->delivery.parts;
    struct thinwire_part part = thinwire_part_at(node, 0);
    int count = 0;
    bool has_last = false;
    for (int index = 0; index < THINWIRE_MESSAGE_PARTS; index++) {
        if (has_bit(listed->bits, index)) {
            if (index >= parts) return -1;
            check -= thinwire_crc32(part.bytes, part.size);
            has_last = part.bytes[1] & TOP_BIT;
            count++;
        }
        if (index < parts) part = thinwire_part_after(part);
    }
    return !check && (count == parts && has_last) == (state == STATE_WHOLE) ? count : -1;
}

static void end_delivery(thinwire_node *node, thinwire_event event) {
    thinwire_remove_message(node);
    thinwire_note_progress(node);
    thinwire_notify(node, event);
}

static void plan_next_burst(thinwire_node *node, const struct thinwire_part_set *listed) {
    struct thinwire_delivery *delivery = &node->delivery;
    bool lists_more = false;
    for (size_t n = 0; n < sizeof listed->bits; n++)
        lists_more |= (listed->bits[n] & ~delivery->held.bits[n]) != 0;
    delivery->held = *listed;
    delivery->step = step_after(node, NO_STEP);
    /* If it lacks the part that asked, it may be a late copy, and the answer still to come. */
    if (delivery->asked % 2 ? lists_more : has_bit(listed->bits, delivery->asked / 2))
        thinwire_note_progress(node);
}

void thinwire_take_acknowledgement(thinwire_node *node, const uint8_t *payload, int size) {
    const uint8_t *list = payload + 3;
    const int list_size = size - 3, state = payload[2];
    struct thinwire_part_set listed;
    if (list_size < LIST_BYTES || !read_list(list, list_size, &listed)) return;
    if (state != STATE_OK && state != STATE_WHOLE) {
        if (!thinwire_note_refusal(node, state)) end_delivery(node, THINWIRE_UNREADABLE);
        return;
    }
    if (payload[0] & TOP_BIT && node->config.reply) node->must_fetch = node->reply_waits = true;
    const int count = count_own_parts(node, &listed, read_field(list + 1, 4), state);
    if (count < 0) { /* The station has another message under this number, so ours begins again. */
        thinwire_draw_numbers(node);
        node->delivery.parts = 0;
        thinwire_note_progress(node);
    } else if (count == node->delivery.parts) {
        end_delivery(node, THINWIRE_DELIVERED);
    } else if (node->delivery.asked != NO_STEP) {
        plan_next_burst(node, &listed);
    }
}
