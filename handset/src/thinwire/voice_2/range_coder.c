/* The range coder. The reference is stages/codec/neural/range_coder.py, which explains it.
 *
 * Python keeps the interval's low end as one long integer. Here only its last 32 bits are kept as
 * a number. The digits before them are already in the output, and a carry is added to them there.
 * The length of the output depends on the interval's width alone, so symbols can be tried without
 * writing anything that would have to be undone. */
#include "voice_2.h"

#define LEAST_WIDTH ((uint32_t)1 << 24)

static void raise_low(struct thinwire_range_coder *coder, uint32_t amount) {
    coder->low += amount;
    bool carry = coder->low < amount;
    for (int n = coder->shifted_bytes - 1; carry && n >= 0; n--) carry = ++coder->bytes[n] == 0;
}

static void shift_byte(struct thinwire_range_coder *coder) {
    coder->bytes[coder->shifted_bytes++] = (uint8_t)(coder->low >> 24);
    coder->low <<= 8;
}

static uint32_t width_after(uint32_t width, struct thinwire_share share) {
    return (width >> PRECISION_BITS) * (uint32_t)(share.stop - share.start);
}

void thinwire_reset_coder(struct thinwire_range_coder *coder) {
    coder->low = 0;
    coder->width = UINT32_MAX;
    coder->shifted_bytes = 0;
}

int thinwire_size_after(const struct thinwire_range_coder *coder,
                        const struct thinwire_share *shares, int count) {
    uint32_t width = coder->width;
    int size = coder->shifted_bytes + 1;
    for (int n = 0; n < count; n++)
        for (width = width_after(width, shares[n]); width < LEAST_WIDTH; width <<= 8) size++;
    return size;
}

void thinwire_narrow(struct thinwire_range_coder *coder, const struct thinwire_share *shares,
                     int count) {
    for (int n = 0; n < count; n++) {
        raise_low(coder, (coder->width >> PRECISION_BITS) * shares[n].start);
        coder->width = width_after(coder->width, shares[n]);
        for (; coder->width < LEAST_WIDTH; coder->width <<= 8) shift_byte(coder);
    }
}

int thinwire_flush_coder(struct thinwire_range_coder *coder) {
    /* The decoder reads zeros after the last byte, so that byte is rounded up. */
    raise_low(coder, LEAST_WIDTH - 1);
    shift_byte(coder);
    return coder->shifted_bytes;
}
