/* A node's calls, its clock, and when it may transmit. The references are sender.py and link.py in
 * transports/confirmed.
 *
 * Two things keep a node silent. After each datagram it pays the silence that the duty cycle
 * demands. After asking for an answer it waits for one, and then for a random time that grows with
 * each failure, so that two nodes whose datagrams collided do not collide again. */
#include <string.h>

#include "node.h"

enum {
    DEFAULT_PACE_BIT_S = 1200,
    DEFAULT_DELAY_MS = 3000,
    LONGEST_DELAY_MS = 3600000,
    MAX_FAILURES = 8,
    MAX_PARITY = 127,
    /* A time up to this much before the latest is a late time stamp, and not a jump of 49 days. */
    STALE_MS = 60000,
    /* However long a silence is, the clock is read often enough to see it wrap round. */
    LONGEST_SLEEP_MS = 3600000
};

/* This counts in steps of the golden ratio, and mixes the count with MurmurHash3's finaliser. */
uint32_t thinwire_draw(thinwire_node *node, uint32_t limit) {
    uint32_t bits = node->random += 0x9E3779B9;
    bits = (bits ^ bits >> 16) * 0x85EBCA6B;
    bits = (bits ^ bits >> 13) * 0xC2B2AE35;
    return (uint32_t)((uint64_t)(bits ^ bits >> 16) * limit >> 32);
}

void thinwire_notify(const thinwire_node *node, thinwire_event event) {
    if (node->config.notify) node->config.notify(node->config.context, event);
}

void thinwire_note_progress(thinwire_node *node) {
    node->failures = 0;
    node->quiet_until = node->now;
}

bool thinwire_note_refusal(const thinwire_node *node, int state) {
    if (state != STATE_FULL && state != STATE_SHUT_OUT) return false;
    thinwire_notify(node, state == STATE_FULL ? THINWIRE_STATION_FULL : THINWIRE_SHUT_OUT);
    return true;
}

static thinwire_time later(thinwire_time one, thinwire_time other) {
    return one > other ? one : other;
}

static void set_clock(thinwire_node *node, uint32_t now_ms) {
    const uint32_t passed_ms = node->has_clock ? now_ms - node->clock_ms : 0;
    if (passed_ms > UINT32_MAX - STALE_MS) return;
    node->now += passed_ms;
    node->clock_ms = now_ms;
    node->has_clock = true;
}

/* From the start of a datagram to the earliest start of the next. It is rounded up, and has one
 * more millisecond because the clock may have been about to tick. */
static uint32_t pause_ms(const thinwire_node_config *config, size_t size) {
    return (thinwire_airtime_us(config, size) - 1) / (uint32_t)config->duty_cycle_permille + 2;
}

static thinwire_node_status check(const thinwire_node_config *config) {
    if (config->id < 1 || config->id > UINT16_MAX) return THINWIRE_NODE_BAD_ID;
    if (config->encrypt && !config->key) return THINWIRE_NODE_NO_KEY;
    if (config->parity < 0 || config->parity > MAX_PARITY) return THINWIRE_NODE_BAD_PARITY;
    if (config->mtu < (size_t)(SMALLEST_MTU + (config->parity ? PARITY_BYTES : 0)) ||
        config->mtu > THINWIRE_LONGEST_DATAGRAM_BYTES)
        return THINWIRE_NODE_BAD_MTU;
    if ((config->lora.spreading_factor && !thinwire_lora_airtime_us(&config->lora, 0)) ||
        (unsigned long)config->pace_bit_s > INT32_MAX ||
        (unsigned)config->duty_cycle_permille > 1000 ||
        (unsigned long)config->answer_delay_ms > LONGEST_DELAY_MS)
        return THINWIRE_NODE_BAD_TIMING;
    if (!config->outbox || config->outbox_bytes < config->mtu) return THINWIRE_NODE_BAD_OUTBOX;
    if (!config->transmit || !config->random || !config->load != !config->save)
        return THINWIRE_NODE_NO_CALLBACK;
    return THINWIRE_NODE_OK;
}

thinwire_node_status thinwire_node_init(thinwire_node *node, const thinwire_node_config *config) {
    memset(node, 0, sizeof *node);
    const thinwire_node_status status = check(config);
    if (status != THINWIRE_NODE_OK) return status;

    thinwire_node_config *own = &node->config;
    *own = *config;
    own->key = NULL;
    if (!own->pace_bit_s) own->pace_bit_s = DEFAULT_PACE_BIT_S;
    if (!own->duty_cycle_permille) own->duty_cycle_permille = 1000;
    if (!own->answer_delay_ms) own->answer_delay_ms = DEFAULT_DELAY_MS;
    if (own->one_way) own->reply = NULL;
    if (config->key) thinwire_derive_keys(node, config->key);
    /* With the id in it, two nodes differ even if their generators are poor. */
    node->random = own->random(own->context) ^ (uint32_t)own->id << 16;
    thinwire_load_counters(node);
    if (own->duty_cycle_permille < 1000) node->free_at = pause_ms(own, own->mtu);
    return THINWIRE_NODE_OK;
}

static size_t part_bytes(const thinwire_node_config *config) {
    return config->mtu ? config->mtu - ENVELOPE_BYTES - (config->parity ? PARITY_BYTES : 0) : 0;
}

static void take_speech(void *context, const uint8_t *part, size_t size) {
    thinwire_node *node = context;
    if (size <= THINWIRE_HEADER_BYTES || size > part_bytes(&node->config)) return;
    const bool was_empty = !node->outbox.messages;
    thinwire_add_part(node, part, size);
    if (was_empty && node->outbox.messages) { /* Speech does not wait for a fetch's back-off. */
        const thinwire_time answered_by = node->ends_at + thinwire_answer_ms(&node->config);
        if (node->quiet_until > answered_by) node->quiet_until = answered_by;
        node->failures = 0;
    }
}

thinwire_config thinwire_node_speech(thinwire_node *node, int bit_rate, bool hands_free) {
    return (thinwire_config){bit_rate, part_bytes(&node->config), hands_free, take_speech, node};
}

void thinwire_node_listen(thinwire_node *node, bool listen) {
    listen = listen && node->config.reply;
    if (listen != node->listens) node->listens = node->seeks_station = listen;
}

static uint32_t back_off_ms(thinwire_node *node) {
    uint32_t limit_ms = thinwire_answer_ms(&node->config);
    for (int n = 0; n < node->failures; n++) limit_ms += limit_ms / 2;
    return node->failures ? thinwire_draw(node, limit_ms) : 0;
}

static void transmit(thinwire_node *node) {
    const thinwire_node_config *config = &node->config;
    uint8_t datagram[THINWIRE_LONGEST_DATAGRAM_BYTES], *payload = datagram + PREFIX_BYTES;
    const bool fetches = !node->outbox.messages;
    const int payload_size = (fetches ? thinwire_write_fetch : thinwire_write_step)(node, payload);
    const size_t size = (size_t)(ENVELOPE_BYTES + payload_size);
    const bool asks = payload[0] & TOP_BIT;
    const uint32_t number = fetches ? node->counters.reply_number : node->delivery.number;
    thinwire_seal(node, number, datagram, (int)size);
    if (!config->transmit(config->context, datagram, size)) {
        const uint32_t longest_ms = thinwire_airtime_ms(config, config->mtu);
        node->free_at = node->now + 1 + longest_ms / 4 + thinwire_draw(node, longest_ms);
        return;
    }
    node->ends_at = node->now + thinwire_airtime_ms(config, size);
    node->free_at = node->now + pause_ms(config, size);
    /* To ask counts as a failure until something new comes of it. */
    if (asks && node->failures < MAX_FAILURES) node->failures++;
    if (asks || fetches)
        node->quiet_until = node->ends_at + thinwire_answer_ms(config) + back_off_ms(node);
    if (fetches) {
        const uint32_t interval_ms = thinwire_fetch_interval_ms(config);
        node->fetch_at = node->now + (interval_ms - thinwire_draw(node, interval_ms / 4));
    } else {
        thinwire_note_sent(node);
    }
}

static bool has_work(const thinwire_node *node) {
    return node->outbox.messages || node->must_fetch || node->listens;
}

static thinwire_time due_at(const thinwire_node *node) {
    const thinwire_time ready_at = later(node->free_at, node->quiet_until);
    const bool is_urgent = node->outbox.messages || node->must_fetch || node->seeks_station;
    return is_urgent ? ready_at : later(ready_at, node->fetch_at);
}

uint32_t thinwire_node_poll(thinwire_node *node, uint32_t now_ms) {
    set_clock(node, now_ms);
    if (node->outbox.messages && !node->delivery.parts) {
        const bool saves = !node->counters.reserved;
        thinwire_begin_delivery(node);
        if (saves) return 0; /* Flash is slow, so the time must be read again. */
    }
    if (has_work(node) && node->now >= due_at(node)) transmit(node);
    /* A node is not idle while its last datagram is on the air. */
    if (!has_work(node) && node->now >= node->ends_at) return THINWIRE_IDLE;
    const thinwire_time wait_ms = (has_work(node) ? due_at(node) : node->ends_at) - node->now;
    return wait_ms < LONGEST_SLEEP_MS ? (uint32_t)later(wait_ms, 0) : LONGEST_SLEEP_MS;
}

bool thinwire_node_receive(thinwire_node *node, const uint8_t *datagram, size_t size,
                           uint32_t now_ms) {
    uint8_t plain[THINWIRE_LONGEST_DATAGRAM_BYTES], *payload = plain + PREFIX_BYTES;
    if (!size || size > sizeof plain || !node->config.id || node->config.one_way) return false;
    memcpy(plain, datagram, size);
    if (!thinwire_open(node, plain, (int)size)) return false;
    set_clock(node, now_ms);
    const uint32_t number = read_field(plain + 3, 3);
    const int payload_size = (int)size - ENVELOPE_BYTES;
    const bool is_part = payload[0] & LOW_BITS;
    if (!is_part && payload[1] == ACKNOWLEDGEMENT) {
        if (node->delivery.parts && number == node->delivery.number)
            thinwire_take_acknowledgement(node, payload, payload_size);
    } else if (node->config.reply && number == node->counters.reply_number) {
        if (is_part)
            thinwire_take_reply_part(node, payload, payload_size);
        else if (payload[1] == NO_REPLY)
            thinwire_take_no_reply(node, payload[2]);
    }
    return true;
}
