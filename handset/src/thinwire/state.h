/* The layout of a handset's memory. It is here only so that a caller can allocate one.
 *
 * A hop is 10 ms of samples, and a frame is the codes for four hops. Nothing counts time from the
 * start of the stream without a limit, so a handset can run for ever. */
#ifndef THINWIRE_STATE_H
#define THINWIRE_STATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The shape of the voice-1 codec. */
enum {
    THINWIRE_HOP_SAMPLES = 160,
    THINWIRE_WINDOW_SAMPLES = 400,
    THINWIRE_BANDS = 64,
    THINWIRE_FRAME_HOPS = 4,
    THINWIRE_INPUTS = (THINWIRE_FRAME_HOPS + 1) * THINWIRE_BANDS,
    THINWIRE_CHANNELS = 96,
    THINWIRE_HIDDEN = 184,
    THINWIRE_BLOCKS = 7,
    THINWIRE_TAPS = 5,
    THINWIRE_LOOK_AHEAD_FRAMES = 4,
    THINWIRE_FRAME_BYTES = 4,
    THINWIRE_VALUES = 3 * THINWIRE_FRAME_BYTES
};

/* The endpointer's lengths, which are those of the dictation graph. */
enum {
    THINWIRE_PRE_ROLL_HOPS = 24,
    THINWIRE_POST_ROLL_HOPS = 20,
    THINWIRE_PAUSE_HOPS = 80,
    THINWIRE_LONGEST_HOPS = 2800,
    THINWIRE_FLOOR_HOPS = 200,
    THINWIRE_OPENING_HOPS = 150,
    THINWIRE_TONE_DELAY_HOPS = 4,
    THINWIRE_TONE_WINDOW_HOPS = 3,
    THINWIRE_TONE_LONG_LAG_SAMPLES = 46,
    /* A pause is held back until speech goes on, and a click can prolong it by two hops. */
    THINWIRE_QUEUE_HOPS =
        THINWIRE_PAUSE_HOPS - THINWIRE_POST_ROLL_HOPS + 2 + THINWIRE_TONE_DELAY_HOPS
};

enum { THINWIRE_HEADER_BYTES = 4, THINWIRE_LONGEST_MESSAGE_BYTES = 512 };

struct thinwire_analysis {
    int16_t window[THINWIRE_WINDOW_SAMPLES];
    float inputs[THINWIRE_FRAME_HOPS + 1][THINWIRE_BANDS];
    float mean_sum[THINWIRE_BANDS], mean_weight;
    int hops; /* How much of the next frame has come. */
};

/* A past input of a block, in 16 bits because floats would not fit the RAM budget. */
struct thinwire_past_row {
    int16_t values[THINWIRE_CHANNELS];
    float scale;
};

struct thinwire_network {
    struct thinwire_past_row past[THINWIRE_BLOCKS][THINWIRE_TAPS - 1];
    int oldest; /* The index of the oldest row in each block's past. */
    int frames; /* How many have been taken, counted only up to the look-ahead. */
};

struct thinwire_high_pass {
    float memory[3][2]; /* The last two values before, between and after the two sections. */
    bool started;
};

struct thinwire_tone_sums {
    float oo, oi, oc, ii, ic, cc, slope;
};

struct thinwire_tones {
    float samples[4 * THINWIRE_TONE_LONG_LAG_SAMPLES + THINWIRE_HOP_SAMPLES];
    struct thinwire_tone_sums sums[2][THINWIRE_TONE_WINDOW_HOPS];
    float levels_db[THINWIRE_TONE_DELAY_HOPS + 1]; /* The newest is first. */
    unsigned mask;                                 /* Bit n says that level n is a tone's. */
    bool in_tone;
};

struct thinwire_noise_floor {
    float smoothed_db[THINWIRE_FLOOR_HOPS], latest_db[2], floor_db;
    int slot, age, warm_from;
};

/* Its lengths are in hops, and end at the hop that was examined last. */
struct thinwire_detector {
    struct thinwire_noise_floor noise;
    float opening_db[THINWIRE_OPENING_HOPS], peak_db;
    int age;      /* The hops since the stream began. It stops just past THINWIRE_OPENING_HOPS. */
    int unused;   /* The hops since the last utterance or tone. It stops at the same number. */
    int run;      /* The number of loud hops in a row. */
    int length;   /* The length of the utterance under way. */
    int quiet;    /* The hops since that utterance was last loud. */
    int resuming; /* The hops left in which speech that was cut for its length may go on. */
    bool speaking;
};

/* Audio that is yet to be coded or dropped. The slot after the whole hops is being filled. */
struct thinwire_queue {
    int16_t hops[THINWIRE_QUEUE_HOPS][THINWIRE_HOP_SAMPLES];
    int oldest, count, filled_samples;
};

struct thinwire_writer {
    void (*send)(void *context, const uint8_t *message, size_t size);
    void *context;
    /* A round of two messages, and the frame which shows that it is not the last. */
    uint8_t codes[2 * (THINWIRE_LONGEST_MESSAGE_BYTES - THINWIRE_HEADER_BYTES) +
                  THINWIRE_FRAME_BYTES];
    int frame_bytes, message_frames, held_frames, sent_frames;
    int utterance; /* Negative until the first has been given its number. */
};

struct thinwire_handset {
    struct thinwire_writer writer;
    struct thinwire_analysis analysis;
    struct thinwire_network network;
    struct thinwire_high_pass high_pass;
    struct thinwire_tones tones;
    struct thinwire_detector detector;
    struct thinwire_queue queue;
    int pending_hops; /* The newest in the queue, which wait for the tone detector. */
    bool hands_free;
    bool coding; /* Whether the codec has taken audio since it was reset. */
};

#endif
