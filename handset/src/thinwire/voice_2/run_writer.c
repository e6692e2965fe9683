/* One run of frames into bytes. The reference is stages/codec/neural/variable_rate.py.
 *
 * Before each frame comes a symbol that says whether the run ends, or the rate or the level
 * changes. A run has an allowance of bits which grows with each frame. A frame that would pass it
 * is written at a lower rate, or skipped. */
#include <string.h>

#include "model.h"

enum {
    SKIPPED = RATES, /* This is the rate of a frame that has no values. */
    STATE_COUNTS = TOTAL_COUNTS / ((SKIPPED + 1) * LEVELS),
    ALLOWANCE_BYTES = 12,
    SKIPPING_BYTES = 2
};

static const struct thinwire_share SAME = {0, 31232}, CHANGE = {31232, 31744},
                                   END = {31744, TOTAL_COUNTS};

/* A frame at one rate. Its shares are followed by that of the run's end, which is not counted. */
struct attempt {
    struct thinwire_share shares[2 + VALUES + 1];
    int16_t values[VALUES];
    int count, state;
};

/* The multiple of the step that is nearest to the value. */
static int16_t symbol_of(int value, int step) {
    int size = (2 * (value < 0 ? -value : value) + step) / (2 * step);
    if (size > LARGEST_SYMBOL) size = LARGEST_SYMBOL;
    if (size * step > LARGEST_VALUE) size = LARGEST_VALUE / step;
    return (int16_t)(value < 0 ? -size : size);
}

/* Gives the size that the run would have if it ended with the frame at this rate. */
static int try_rate(const struct thinwire_run_writer *writer, const struct thinwire_frame *frame,
                    int rate, struct attempt *attempt) {
    const int state = rate * LEVELS + (rate == SKIPPED ? 0 : frame->level);
    struct thinwire_share *next = attempt->shares;
    if (writer->frames) *next++ = state == writer->state ? SAME : CHANGE;
    if (state != writer->state)
        *next++ = (struct thinwire_share){(uint16_t)(state * STATE_COUNTS),
                                          (uint16_t)((state + 1) * STATE_COUNTS)};
    memset(attempt->values, 0, sizeof attempt->values);
    if (rate != SKIPPED) {
        const int16_t *steps = thinwire_context.steps[rate];
        int16_t symbols[VALUES];
        for (int n = 0; n < VALUES; n++) {
            symbols[n] = symbol_of(frame->values[n], steps[n]);
            attempt->values[n] = (int16_t)(symbols[n] * steps[n]);
        }
        thinwire_find_shares(&writer->history, rate, symbols, next);
        next += VALUES;
    }
    *next = END;
    attempt->count = (int)(next - attempt->shares);
    attempt->state = state;
    return thinwire_size_after(&writer->coder, attempt->shares, attempt->count + 1);
}

static void remember(struct thinwire_history *history, const int16_t *values) {
    memmove(history->values + 1, history->values, sizeof history->values - sizeof *history->values);
    memcpy(history->values[0], values, sizeof *history->values);
    if (history->frames < THINWIRE_HISTORY_FRAMES) history->frames++;
}

void thinwire_begin_run(struct thinwire_run_writer *writer, int rate, int limit_bytes) {
    memset(writer, 0, sizeof *writer);
    thinwire_reset_coder(&writer->coder);
    writer->rate = rate;
    writer->limit_bytes = limit_bytes;
    writer->allowance_bits = 8 * ALLOWANCE_BYTES;
    writer->state = -1;
}

bool thinwire_write_frame(struct thinwire_run_writer *writer, const struct thinwire_frame *frame) {
    /* Each frame adds one and a half times its part of the bit rate. */
    const int bit_rate = LOWEST_BIT_RATE + writer->rate * BIT_RATE_STEP;
    const int allowance_bits = writer->allowance_bits + 3 * bit_rate / 50;
    struct attempt attempt;
    int size;
    for (int rate = writer->rate;; rate = rate ? rate - 1 : SKIPPED) {
        size = try_rate(writer, frame, rate, &attempt);
        /* Room is kept back, so that the next frame can always be skipped. */
        if (rate == SKIPPED || 8 * (size + SKIPPING_BYTES) <= allowance_bits) break;
    }
    if (size > writer->limit_bytes) return false;
    thinwire_narrow(&writer->coder, attempt.shares, attempt.count);
    remember(&writer->history, attempt.values);
    writer->allowance_bits = allowance_bits;
    writer->state = attempt.state;
    writer->frames++;
    return true;
}

int thinwire_end_run(struct thinwire_run_writer *writer) {
    thinwire_narrow(&writer->coder, &END, 1);
    return thinwire_flush_coder(&writer->coder);
}
