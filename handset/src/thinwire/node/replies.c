/* Fetching text replies. The reference is transports/confirmed/sender.py.
 *
 * A fetch names the number that the next reply must bear, and lists the parts of it that have come.
 * A whole reply is shown, and then the next number is stored. The fetch for that number is the
 * reply's acknowledgement. A node has no room to store the reply itself, so in this order a power
 * failure can repeat a reply but cannot lose one. */
#include <string.h>

#include "node.h"

enum {
    TEXT = 0xFF, /* The first byte of a part of text. */
    TEXT_STEP_BYTES = 32,
    FETCH_BYTES = 6, /* A fetch, without its list. */
    LONGEST_INTERVAL_MS = 240000,
    LONGEST_LISTEN_MS = 255000
};

static uint32_t at_most(uint32_t limit, uint64_t value) {
    return value < limit ? (uint32_t)value : limit;
}

/* Asking takes a hundredth of the channel's time, and a tenth of the node's duty cycle. */
uint32_t thinwire_fetch_interval_ms(const thinwire_node_config *config) {
    const int times = config->duty_cycle_permille < 100 ? 10000 / config->duty_cycle_permille : 100;
    const uint64_t interval_ms = (uint64_t)times * thinwire_airtime_ms(config, SMALLEST_MTU);
    const uint64_t least_ms = 4 * (uint64_t)config->answer_delay_ms;
    return at_most(LONGEST_INTERVAL_MS, interval_ms > least_ms ? interval_ms : least_ms);
}

static uint32_t listen_s(const thinwire_node *node) {
    const thinwire_node_config *config = &node->config;
    uint32_t listen_ms = node->listens ? 3 * thinwire_fetch_interval_ms(config) : 0;
    if (node->reply_waits) {
        const uint32_t parts_ms = THINWIRE_REPLY_PARTS * thinwire_airtime_ms(config, config->mtu);
        const uint32_t burst_ms = (uint32_t)config->answer_delay_ms + parts_ms;
        if (listen_ms < burst_ms) listen_ms = burst_ms;
    }
    return (at_most(LONGEST_LISTEN_MS, listen_ms) + 999) / 1000;
}

/* Lists as many of the parts that have come as fit the room, and gives the list's size. */
static int write_list(const thinwire_node *node, uint8_t *list, int room_bytes) {
    const struct thinwire_reply_part *parts = node->reply.parts;
    int leading = 0, size = LIST_BYTES;
    uint32_t check = 0;
    memset(list, 0, (size_t)room_bytes);
    while (leading < THINWIRE_REPLY_PARTS && parts[leading].stop) check += parts[leading++].check;
    for (int bit = 0; leading + bit < THINWIRE_REPLY_PARTS; bit++) {
        if (!parts[leading + bit].stop || LIST_BYTES + bit / 8 >= room_bytes) continue;
        set_bit(list + LIST_BYTES, bit);
        check += parts[leading + bit].check;
        size = LIST_BYTES + bit / 8 + 1;
    }
    list[0] = (uint8_t)leading;
    write_field(list + 1, 4, leading || size > LIST_BYTES ? check : node->counters.reply_check);
    return size;
}

int thinwire_write_fetch(const thinwire_node *node, uint8_t *payload) {
    const int mtu = (int)node->config.mtu, room_bytes = mtu - ENVELOPE_BYTES - FETCH_BYTES;
    payload[0] = node->must_fetch || node->seeks_station ? TOP_BIT : 0;
    payload[1] = FETCH;
    payload[2] = (uint8_t)mtu;
    payload[3] = (uint8_t)listen_s(node);
    payload[4] = THINWIRE_REPLY_BYTES / TEXT_STEP_BYTES;
    payload[5] = 0; /* A node plays no speech. */
    return FETCH_BYTES + write_list(node, payload + FETCH_BYTES, room_bytes);
}

static void begin_reply(thinwire_node *node, uint32_t number, uint32_t check) {
    memset(&node->reply, 0, sizeof node->reply);
    node->must_fetch = true;
    node->counters.reply_number = number & NUMBER_MASK;
    node->counters.reply_check = check;
}

/* This is not saved, so a stranger cannot wear out the flash with it. No reply has been shown under
 * the old number, so a restart may safely go back to that. */
static void draw_reply_number(thinwire_node *node) {
    begin_reply(node, thinwire_draw(node, NUMBER_MASK + 1), 0);
}

/* Whether a part can belong to the same text as those that have come. */
static bool fits(const struct thinwire_reply *reply, int index, bool last,
                 struct thinwire_reply_part part) {
    if (index >= (reply->total ? reply->total : THINWIRE_REPLY_PARTS)) return false;
    if (reply->parts[index].stop) return reply->parts[index].check == part.check;
    for (int n = 0; n < THINWIRE_REPLY_PARTS; n++) {
        const struct thinwire_reply_part *other = reply->parts + n;
        if (!other->stop) continue;
        const int gap_bytes = n < index ? part.start - other->stop : other->start - part.stop;
        const bool is_neighbour = n == index - 1 || n == index + 1;
        if ((last && n > index) || (is_neighbour ? gap_bytes != 0 : gap_bytes <= 0)) return false;
    }
    return index || !part.start;
}

static void show_reply(thinwire_node *node) {
    const struct thinwire_reply *reply = &node->reply;
    uint32_t check = 0;
    for (int n = 0; n < reply->total; n++) check += reply->parts[n].check;
    node->config.reply(node->config.context, reply->text, reply->parts[reply->total - 1].stop);
    begin_reply(node, node->counters.reply_number + 1, check);
    thinwire_save_counters(node);
}

void thinwire_take_reply_part(thinwire_node *node, uint8_t *payload, int size) {
    struct thinwire_reply *reply = &node->reply;
    const bool asks = payload[0] & TOP_BIT, last = payload[1] & TOP_BIT;
    const int index = payload[1] & LOW_BITS;
    const uint32_t start = read_field(payload + 2, 2);
    const uint32_t text_bytes = (uint32_t)(size - THINWIRE_HEADER_BYTES), stop = start + text_bytes;
    payload[0] |= TOP_BIT;
    const struct thinwire_reply_part part = {thinwire_crc32(payload, size), (uint16_t)start,
                                             (uint16_t)stop};
    /* Under a new number, the station cuts the reply again to what our fetch says that we take. */
    if (payload[0] != TEXT || stop > THINWIRE_REPLY_BYTES || !fits(reply, index, last, part)) {
        draw_reply_number(node);
        return;
    }
    if (reply->parts[index].stop) return;
    reply->parts[index] = part;
    memcpy(reply->text + start, payload + THINWIRE_HEADER_BYTES, text_bytes);
    if (last) reply->total = index + 1;
    const bool whole = ++reply->count == reply->total;
    node->must_fetch = true;
    node->reply_waits = !whole;
    if (whole) show_reply(node);
    if (!node->outbox.messages) thinwire_note_progress(node);
    const thinwire_time next_part_by = node->now + thinwire_answer_ms(&node->config);
    if (!asks && !whole && node->quiet_until < next_part_by) node->quiet_until = next_part_by;
}

void thinwire_take_no_reply(thinwire_node *node, int state) {
    if (state == STATE_NUMBER_USED) {
        draw_reply_number(node);
    } else if (state != STATE_OK) {
        thinwire_note_refusal(node, state);
        return;
    } else if (node->reply.count) { /* This is a late copy from before the reply was offered. */
        return;
    } else {
        node->must_fetch = node->reply_waits = node->seeks_station = false;
    }
    if (!node->outbox.messages) thinwire_note_progress(node);
}
