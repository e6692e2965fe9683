/* A Thinwire node: it delivers a handset's speech to a station, and takes text replies.
 *
 * This is the sender of docs/confirmed-delivery.md. It has no heap, globals, clock or I/O. The
 * firmware gives it the time and what the radio receives, and it calls the firmware back:
 *
 *   thinwire_node_init(&node, &config);
 *   const thinwire_config speech = thinwire_node_speech(&node, 400, false);
 *   thinwire_init_voice_2(&handset, &state, &speech, true);    (or thinwire_init, for voice-1)
 *   for (;;) {
 *       thinwire_push and thinwire_finish, as for any handset;
 *       if (the radio has a datagram) thinwire_node_receive(&node, bytes, size, millis());
 *       thinwire_node_poll(&node, millis());
 *   }
 *
 * Call a node and its handset from one thread, and never from one of their callbacks. A time is
 * the value of any counter of milliseconds, which may wrap round at 2^32. */
#ifndef THINWIRE_NODE_H
#define THINWIRE_NODE_H

#include "thinwire.h"

#ifdef __cplusplus
extern "C" {
#endif

enum {
    THINWIRE_KEY_BYTES = 16,
    THINWIRE_RECORD_BYTES = 32, /* What `save` stores in one slot. */
    THINWIRE_REPLY_BYTES = 256, /* The station marks a longer reply as failed. */
    THINWIRE_LONGEST_DATAGRAM_BYTES = 255
};

/* What thinwire_node_poll gives when there is nothing to do until more speech comes. */
#define THINWIRE_IDLE UINT32_MAX

/* A node's memory. Its fields are private, and it must not move once it is in use. */
typedef struct thinwire_node thinwire_node;

/* A LoRa radio's settings, with an explicit header and a CRC. A zero gives the usual value. */
typedef struct {
    int spreading_factor; /* From 7 to 12, or 0 if the radio is not LoRa. */
    long bandwidth_hz;    /* From 7,800 to 500,000. Usually 125,000. */
    int coding_rate;      /* From 5 to 8, for 4/5 to 4/8. Usually 5. */
    int preamble_symbols; /* Up to 255. Usually 8. */
} thinwire_lora;

/* Messages go one at a time, oldest first. Later versions may add events. */
typedef enum {
    THINWIRE_SENT,      /* A message has gone out once. On a one-way link, that is its end. */
    THINWIRE_DELIVERED, /* The station has stored the message. */
    /* The rest of this utterance is dropped. What did fit is sent, and the station shows that its
     * ending was lost. This event comes during thinwire_push or thinwire_finish. */
    THINWIRE_OUTBOX_FULL,
    THINWIRE_STATION_FULL, /* The station cannot store anything now. The node goes on trying. */
    THINWIRE_SHUT_OUT,     /* The station refuses this id. The node goes on trying. */
    THINWIRE_UNREADABLE,   /* The station cannot read the message, so it is dropped. */
    THINWIRE_NOT_SAVED     /* `save` failed. The node goes on, from a random message number. */
} thinwire_event;

/* Start from all zeros. Only `id`, `mtu`, the outbox, `transmit` and `random` must be set. */
typedef struct {
    long id;            /* From 1 to 65,535. Each node needs its own. */
    const uint8_t *key; /* The 16 bytes in this id's NAME.key_sender, or NULL for no key. */
    bool encrypt;       /* It needs a key, and must be as at the station. */

    size_t mtu;   /* The longest datagram: 22 to 255, from 32 for voice-2, and 3 more for parity. */
    int parity;   /* After how many parts to add parity, up to 127, or 0 for none. */
    bool one_way; /* Send each message once, and expect no answer. */

    thinwire_lora lora;
    long pace_bit_s;         /* The speed of a radio that is not LoRa. 0 gives 1,200. */
    int duty_cycle_permille; /* The most time on the air: 10 is 1 %. 0 sets no limit. */
    long answer_delay_ms;    /* How long an answer may take to begin. 0 gives 3,000. */

    /* Memory for the messages that are not yet delivered, which a restart loses. 3,000 bytes hold
     * about 50 s of speech at 400 bit/s. It must last as long as the node. */
    uint8_t *outbox;
    size_t outbox_bytes;

    /* Sends a datagram now, and then lets the radio listen. It need not wait for the end, but the
     * bytes last only until it returns. If the channel or the radio is busy, it returns false, and
     * the node tries again after a short random time. */
    bool (*transmit)(void *context, const uint8_t *datagram, size_t size);
    /* 32 bits that differ at every start, from a hardware generator or from radio noise. It is
     * called only by thinwire_node_init. */
    uint32_t (*random)(void *context);

    /* These keep a record of THINWIRE_RECORD_BYTES in slot 0 or 1, and say whether they could.
     * `save` returns when the record is safe. Power may fail in the middle of it, so writing one
     * slot must not touch the other: use two flash pages, files or keys. `load` need not check what
     * it reads. A node saves once for each reply, and for the first of every 256 messages since it
     * started. Without these two, it draws its numbers at random at each start. */
    bool (*load)(void *context, int slot, uint8_t *record);
    bool (*save)(void *context, int slot, const uint8_t *record);

    void (*notify)(void *context, thinwire_event event);
    /* Gets a whole reply, as UTF-8 with a zero after it. If the power fails before the `save` that
     * follows, the reply comes again. If this is NULL, the node takes no replies. */
    void (*reply)(void *context, const char *text, size_t size);
    /* Encrypts one block of 16 bytes in place with AES-128. NULL gives the library's own code. */
    void (*aes)(void *context, const uint8_t *key, uint8_t *block);
    void *context;
} thinwire_node_config;

typedef enum {
    THINWIRE_NODE_OK,
    THINWIRE_NODE_BAD_ID,
    THINWIRE_NODE_NO_KEY, /* `encrypt` is set, but there is no key. */
    THINWIRE_NODE_BAD_MTU,
    THINWIRE_NODE_BAD_PARITY,
    THINWIRE_NODE_BAD_TIMING,  /* See `lora` and the three fields after it. */
    THINWIRE_NODE_BAD_OUTBOX,  /* It must have at least `mtu` bytes. */
    THINWIRE_NODE_NO_CALLBACK /* `transmit` or `random` is NULL, or one of `load` and `save`. */
} thinwire_node_status;

/* Prepares a node, and copies the config and the key. After an error the node does nothing.
 * Under a duty cycle it begins with the silence that a datagram of `mtu` bytes needs, because it
 * cannot know what it sent just before a restart. */
thinwire_node_status thinwire_node_init(thinwire_node *node, const thinwire_node_config *config);

/* The config for a handset whose utterances go into this node's outbox. */
thinwire_config thinwire_node_speech(thinwire_node *node, int bit_rate, bool hands_free);

/* Transmits or saves if that is due, and gives the milliseconds until it should be called again,
 * or THINWIRE_IDLE. Call it also after each other call. To call it more often does no harm. */
uint32_t thinwire_node_poll(thinwire_node *node, uint32_t now_ms);

/* Takes whatever the radio received, and says whether it was from the station to this node. */
bool thinwire_node_receive(thinwire_node *node, const uint8_t *datagram, size_t size,
                           uint32_t now_ms);

/* A node always takes the replies that are waiting when it delivers a message. While it listens,
 * it also asks for them now and then, so its radio must stay on. At first it does not listen. */
void thinwire_node_listen(thinwire_node *node, bool listen);

/* How many messages are in the outbox. */
int thinwire_node_waiting(const thinwire_node *node);

/* How long a datagram is on the air, in microseconds. It gives 0 if a setting is out of range. */
uint32_t thinwire_lora_airtime_us(const thinwire_lora *lora, size_t size);

#ifdef __cplusplus
}
#endif

#include "thinwire/node/state.h"

#endif
