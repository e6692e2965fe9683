/* The little that is needed of libm. With these, every processor gives the same codes. */
#ifndef THINWIRE_MATHS_H
#define THINWIRE_MATHS_H

#include <stdint.h>
#include <string.h>

#define LN_2 0.69314718f
#define DB_PER_NEPER 4.3429448f

/* It stands for an infinite level, which would be lost in a build with -ffast-math. */
#define ENDLESS_DB 1000.0f

static inline float larger(float a, float b) { return a > b ? a : b; }

static inline float smaller(float a, float b) { return a < b ? a : b; }

/* The natural logarithm of a positive, normal number. */
static inline float logarithm(float x) {
    const uint32_t root_of_half = 0x3F3504F3, one = 0x3F800000, fraction = 0x007FFFFF;
    uint32_t bits;
    memcpy(&bits, &x, sizeof bits);
    /* The series converges fastest for a mantissa between the roots of a half and of two. */
    bits += one - root_of_half;
    const int32_t exponent = (int32_t)(bits >> 23) - 127;
    bits = (bits & fraction) + root_of_half;
    memcpy(&x, &bits, sizeof x);
    const float s = (x - 1) / (x + 1), t = s * s;
    const float series = 2 + t * (2.0f / 3 + t * (2.0f / 5 + t * (2.0f / 7 + t * (2.0f / 9))));
    return (float)exponent * LN_2 + s * series;
}

/* e to the power of x, for x between -80 and 80. */
static inline float exponential(float x) {
    const uint32_t biased_exponent = (uint32_t)(x / LN_2 + 127.5f), bits = biased_exponent << 23;
    const float rest = x - ((float)biased_exponent - 127) * LN_2;
    float power_of_two, series = 1;
    memcpy(&power_of_two, &bits, sizeof power_of_two);
    for (int n = 7; n > 0; n--) series = 1 + series * rest / (float)n;
    return series * power_of_two;
}

static inline float decibels(float power) { return DB_PER_NEPER * logarithm(power); }

#endif
