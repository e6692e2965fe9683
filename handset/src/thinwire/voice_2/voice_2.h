/* What the files of voice-2 offer each other.
 *
 * Audio becomes frames (encoder.c), frames become runs (run_packer.c), and each run becomes a
 * message (messages.c). Only the last of these knows what a message looks like. A `rate` is the
 * place of a bit rate among the seven, so the lowest is 0. */
#ifndef THINWIRE_VOICE_2_H
#define THINWIRE_VOICE_2_H

#include "../parts.h"

enum {
    VALUES = THINWIRE_VOICE_2_VALUES,
    RATES = THINWIRE_VOICE_2_RATES,
    LOWEST_BIT_RATE = 200,
    BIT_RATE_STEP = 100,
    LEVELS = 16,
    VALUE_BITS = 8, /* These are the bits after the binary point. */
    LARGEST_VALUE = 2047,
    LARGEST_SYMBOL = 15,
    PRECISION_BITS = 15,
    TOTAL_COUNTS = 1 << PRECISION_BITS,
    SHORTEST_RUN_BYTES = 18 /* Any frame fits a run of this size. */
};

/* Consecutive frames of an utterance, as bytes that can be decoded alone. */
struct thinwire_run {
    int first_frame, frames;
    bool last;
    const uint8_t *bytes; /* They last only until `take_run` returns. */
    int size;
};

/* Where a symbol's counts start and stop, out of TOTAL_COUNTS. */
struct thinwire_share {
    uint16_t start, stop;
};

/* encoder.c: `voice_2_rate` gives the rate of a bit rate, or -1 if there is none. `start_voice_2`
 * lets a handset that was zeroed take audio, once the state's packer is open. */
int thinwire_voice_2_rate(int bit_rate);
void thinwire_start_voice_2(thinwire_handset *handset, thinwire_voice_2_state *state,
                            bool hands_free);

/* run_packer.c: Gives each run to `take_run`. `pack_rest` ends the utterance. The limit lies
 * between SHORTEST_RUN_BYTES and THINWIRE_LONGEST_BODY_BYTES. */
void thinwire_open_packer(struct thinwire_run_packer *packer, int rate, int limit_bytes, bool fill,
                          void (*take_run)(void *context, const struct thinwire_run *run),
                          void *context);
void thinwire_pack_frame(struct thinwire_run_packer *packer, const struct thinwire_frame *frame);
void thinwire_pack_rest(struct thinwire_run_packer *packer);

/* run_writer.c: `write_frame` takes a frame unless the run would then be too long. `end_run` gives
 * the size of the coder's bytes. */
void thinwire_begin_run(struct thinwire_run_writer *writer, int rate, int limit_bytes);
bool thinwire_write_frame(struct thinwire_run_writer *writer, const struct thinwire_frame *frame);
int thinwire_end_run(struct thinwire_run_writer *writer);

/* context_model.c: The share of each symbol of a frame. */
void thinwire_find_shares(const struct thinwire_history *history, int rate, const int16_t *symbols,
                          struct thinwire_share *shares);

/* range_coder.c: `size_after` says how long the bytes would be after some more symbols, and
 * `flush_coder` completes them and says how long they are. */
void thinwire_reset_coder(struct thinwire_range_coder *coder);
int thinwire_size_after(const struct thinwire_range_coder *coder,
                        const struct thinwire_share *shares, int count);
void thinwire_narrow(struct thinwire_range_coder *coder, const struct thinwire_share *shares,
                     int count);
int thinwire_flush_coder(struct thinwire_range_coder *coder);

#endif
