/* The layout of a node's memory. It is here only so that a caller can allocate one.
 * thinwire_node.h includes it. */
#ifndef THINWIRE_NODE_STATE_H
#define THINWIRE_NODE_STATE_H

enum {
    THINWIRE_MESSAGE_PARTS = 128,
    THINWIRE_REPLY_PARTS = THINWIRE_REPLY_BYTES / 8 /* At the smallest MTU, a part has 8 bytes. */
};

/* Milliseconds since the node was first given the time. It is too wide to wrap round. */
typedef int64_t thinwire_time;

/* A bit for each part of a message. */
struct thinwire_part_set {
    uint8_t bits[THINWIRE_MESSAGE_PARTS / 8];
};

struct thinwire_keys {
    uint8_t tag[THINWIRE_KEY_BYTES], cipher[THINWIRE_KEY_BYTES];
    bool present;
};

struct thinwire_counters {
    uint32_t saves, next_number, reply_number, reply_check;
    int reserved; /* How many numbers from the next one the stored counter is beyond. */
};

struct thinwire_outbox {
    size_t used_bytes;
    int messages;
    int open_parts;  /* Those of the message that is being spoken, which is not yet counted. */
    int first_frame; /* Where that message begins in its utterance. */
    bool dropping;   /* Whether the rest of the utterance is dropped for lack of room. */
};

/* The oldest message's way to the station. */
struct thinwire_delivery {
    struct thinwire_part_set held; /* What the station last said that it has. */
    uint32_t number;
    int parts; /* 0 until the message has been given its number. */
    int step;  /* What is sent next. */
    int asked; /* The step that ended the latest burst. It is negative during a burst. */
    bool was_sent;
};

struct thinwire_reply_part {
    uint32_t check;
    uint16_t start, stop; /* Its place in the text. The stop is 0 until it has come. */
};

struct thinwire_reply {
    struct thinwire_reply_part parts[THINWIRE_REPLY_PARTS];
    int count, total; /* The total is 0 until the last part has come. */
    char text[THINWIRE_REPLY_BYTES + 1];
};

struct thinwire_node {
    thinwire_node_config config; /* All zeros after an error. */
    struct thinwire_keys keys;
    struct thinwire_counters counters;
    struct thinwire_outbox outbox;
    struct thinwire_delivery delivery;
    struct thinwire_reply reply;
    thinwire_time now, ends_at, free_at, quiet_until, fetch_at;
    uint32_t clock_ms, random;
    int failures;
    bool has_clock, listens;
    bool must_fetch;    /* Whether a reply is to be fetched or acknowledged. */
    bool reply_waits;   /* Whether the station is known to have one. */
    bool seeks_station; /* Whether the station has yet to confirm that it knows we listen. */
};

#endif
