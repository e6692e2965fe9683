/* The layout of a handset's memory. It is here only so that a caller can allocate one.
 *
 * A hop is 10 ms of samples, and a frame is the codes for four hops. Nothing counts time from the
 * start of the stream without a limit, so a handset can run for ever. */
#ifndef THINWIRE_STATE_H
#define THINWIRE_STATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The shape of the voice-1 codec, most of which voice-2 shares. */
enum {
    THINWIRE_HOP_SAMPLES = 160,
    THINWIRE_WINDOW_SAMPLES = 400,
    THINWIRE_FFT_POINTS = 256, /* A real transform of 512 is done as a complex one of this size. */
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

/* Where voice-2 differs. */
enum {
    THINWIRE_VOICE_2_BLOCKS = 9,
    THINWIRE_VOICE_2_LOOK_AHEAD_FRAMES = 6,
    THINWIRE_VOICE_2_VALUES = 20,
    THINWIRE_VOICE_2_RATES = 7,
    THINWIRE_HISTORY_FRAMES = 3
};

/* The endpointer's lengths, which are those of the graphs dictation and voice. */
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
        THINWIRE_PAUSE_HOPS - THINWIRE_POST_ROLL_HOPS + 2 + THINWIRE_TONE_DELAY_HOPS,
    /* The detector looks back over the opening at most, and some of that is still in the queue. */
    THINWIRE_UNDECIDED_FRAMES =
        (THINWIRE_OPENING_HOPS + THINWIRE_TONE_DELAY_HOPS - THINWIRE_QUEUE_HOPS) /
            THINWIRE_FRAME_HOPS + 1
};

enum {
    THINWIRE_HEADER_BYTES = 4,
    THINWIRE_LONGEST_MESSAGE_BYTES = 512,
    THINWIRE_LONGEST_BODY_BYTES = THINWIRE_LONGEST_MESSAGE_BYTES - THINWIRE_HEADER_BYTES
};

struct thinwire_spectrum_scratch {
    float re[THINWIRE_FFT_POINTS], im[THINWIRE_FFT_POINTS], power[THINWIRE_FFT_POINTS + 1];
};

struct thinwire_network_scratch {
    float row[THINWIRE_CHANNELS], change[THINWIRE_HIDDEN];
    int32_t sums[THINWIRE_HIDDEN];
    int16_t vector[THINWIRE_INPUTS]; /* It follows the sums so that it is aligned to four bytes. */
};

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

struct thinwire_sender {
    void (*send)(void *context, const uint8_t *message, size_t size);
    void *context;
    int codec_byte, rate; /* These are as the header has them. */
    int utterance;        /* Negative until the first has been given its number. */
};

/* What voice-1 keeps in the handset. */
struct thinwire_writer {
    /* A round of two messages, and the frame which shows that it is not the last. */
    uint8_t codes[2 * THINWIRE_LONGEST_BODY_BYTES + THINWIRE_FRAME_BYTES];
    int frame_bytes, message_frames, held_frames, sent_frames;
};

/* A frame of voice-2, before its values are rounded to the steps of a bit rate. */
struct thinwire_frame {
    int16_t level, values[THINWIRE_VOICE_2_VALUES];
};

struct thinwire_range_coder {
    uint32_t low, width;
    int shifted_bytes;
    uint8_t bytes[THINWIRE_LONGEST_BODY_BYTES];
};

/* The rounded values of a run's latest frames. The newest is first. */
struct thinwire_history {
    int16_t values[THINWIRE_HISTORY_FRAMES][THINWIRE_VOICE_2_VALUES];
    int frames;
};

struct thinwire_run_writer {
    struct thinwire_range_coder coder;
    struct thinwire_history history;
    int rate, limit_bytes, allowance_bits, frames;
    int state; /* The rate and the level of the latest frame, as one symbol. */
};

struct thinwire_run;

struct thinwire_run_packer {
    void (*take_run)(void *context, const struct thinwire_run *run);
    void *context;
    /* The first has the bit rate that was asked for. To fill a datagram, each higher has one. */
    struct thinwire_run_writer writers[THINWIRE_VOICE_2_RATES];
    int writer_count, first_frame;
};

/* What voice-2 keeps in the handset, in the place of voice-1's writer. */
struct thinwire_voice_2_encoder {
    struct thinwire_voice_2_state *state;
    struct thinwire_frame held[THINWIRE_UNDECIDED_FRAMES];
    int held_frames;
    int level; /* Negative until the utterance's first frame. */
};

/* The rest is apart from the handset, so that a firmware with voice-1 does not pay for it. */
struct thinwire_voice_2_state {
    struct thinwire_run_packer packer;
    struct thinwire_past_row past[THINWIRE_VOICE_2_BLOCKS - THINWIRE_BLOCKS][THINWIRE_TAPS - 1];
};

struct thinwire_handset {
    struct thinwire_sender sender;
    const struct thinwire_codec *codec; /* NULL after an error. */
    union {
        struct thinwire_writer voice_1;
        struct thinwire_voice_2_encoder voice_2;
    } own;
    /* Nothing stays here between calls. It is too large for the stack of a small task. */
    union {
        struct thinwire_spectrum_scratch spectrum;
        struct thinwire_network_scratch network;
    } scratch;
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
