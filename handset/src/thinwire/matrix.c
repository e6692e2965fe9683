/* The product of 8-bit weights and 16-bit activations, where most of the time goes.
 * All paths give the same sums. Define THINWIRE_PORTABLE to have only plain C. */
#include "parts.h"

#if defined(__ARM_FEATURE_SIMD32) && defined(__thumb2__) && defined(__GNUC__) && \
    !defined(__ARM_BIG_ENDIAN) && !defined(__ARM_NEON) && !defined(THINWIRE_PORTABLE)

/* This is assembly because GCC neither folds the rotation into SXTB16 nor finds the addressing. */
#define FOUR_PRODUCTS(sum, address)               \
    "ldr %[odd], " address "\n\t"                 \
    "sxtb16 %[even], %[odd]\n\t"                  \
    "sxtb16 %[odd], %[odd], ror #8\n\t"           \
    "smlad " sum ", %[even], %[x02], " sum "\n\t" \
    "smlad " sum ", %[odd], %[x13], " sum "\n\t"

#define FOUR_COLUMNS                                    \
    "ldrd %[x02], %[x13], [%[x]], #8\n\t"               \
    FOUR_PRODUCTS("%[d]", "[%[w], %[three_rows]]")      \
    FOUR_PRODUCTS("%[c]", "[%[w], %[one_row], lsl #1]") \
    FOUR_PRODUCTS("%[b]", "[%[w], %[one_row]]")         \
    FOUR_PRODUCTS("%[a]", "[%[w]], #4")

void thinwire_multiply(const int8_t *matrix, int rows, int columns, int16_t *vector,
                       int32_t *sums) {
    /* SXTB16 pairs the first byte with the third, so the activations are put in that order. */
    for (int n = 0; n < columns; n += 4) {
        const int16_t second = vector[n + 1];
        vector[n + 1] = vector[n + 2];
        vector[n + 2] = second;
    }
    for (int row = 0; row < rows; row += 4) {
        const int8_t *w = matrix + row * columns;
        const int16_t *x = vector;
        int32_t a = 0, b = 0, c = 0, d = 0;
        do {
            uint32_t x02, x13, even, odd;
            __asm__(FOUR_COLUMNS FOUR_COLUMNS
                    : [a] "+&r"(a), [b] "+&r"(b), [c] "+&r"(c), [d] "+&r"(d), [w] "+&r"(w),
                      [x] "+&r"(x), [x02] "=&r"(x02), [x13] "=&r"(x13), [even] "=&r"(even),
                      [odd] "=&r"(odd)
                    : [one_row] "r"(columns), [three_rows] "r"(3 * columns)
                    : "memory");
        } while (x != vector + columns);
        sums[row] = a;
        sums[row + 1] = b;
        sums[row + 2] = c;
        sums[row + 3] = d;
    }
}

#elif (defined(__thumb__) && !defined(__ARM_NEON)) || defined(__XTENSA__) || \
    (defined(__riscv) && !defined(__riscv_vector))

#define COLUMN(n) \
    (sum_a += a[n] * x[n], sum_b += b[n] * x[n], sum_c += c[n] * x[n], sum_d += d[n] * x[n])
#define COLUMN_UNLESS_ZERO(n) \
    if (x[n]) COLUMN(n)
#define ALL_COLUMNS(add)                                                \
    for (const int16_t *x = vector; x != vector + columns; x += 8) {    \
        add(0); add(1); add(2); add(3); add(4); add(5); add(6); add(7); \
        a += 8, b += 8, c += 8, d += 8;                                 \
    }

/* These microcontrollers have no vector instructions, so the loop is unrolled instead. After a
 * ReLU so many activations are zero that it pays to test each one. */
void thinwire_multiply(const int8_t *matrix, int rows, int columns, int16_t *vector,
                       int32_t *sums) {
    int zeros = 0;
    for (int n = 0; n < columns; n++) zeros += !vector[n];
    for (int row = 0; row < rows; row += 4) {
        const int8_t *a = matrix + row * columns, *b = a + columns;
        const int8_t *c = b + columns, *d = c + columns;
        int32_t sum_a = 0, sum_b = 0, sum_c = 0, sum_d = 0;
        if (zeros > columns / 4) {
            ALL_COLUMNS(COLUMN_UNLESS_ZERO)
        } else {
            ALL_COLUMNS(COLUMN)
        }
        sums[row] = sum_a;
        sums[row + 1] = sum_b;
        sums[row + 2] = sum_c;
        sums[row + 3] = sum_d;
    }
}

#else

/* Four rows share each load of an activation, in a loop that compilers can vectorise. */
void thinwire_multiply(const int8_t *matrix, int rows, int columns, int16_t *vector,
                       int32_t *sums) {
    for (int row = 0; row < rows; row += 4) {
        const int8_t *a = matrix + row * columns, *b = a + columns;
        const int8_t *c = b + columns, *d = c + columns;
        int32_t sum_a = 0, sum_b = 0, sum_c = 0, sum_d = 0;
        for (int n = 0; n < columns; n++) {
            const int32_t x = vector[n];
            sum_a += a[n] * x;
            sum_b += b[n] * x;
            sum_c += c[n] * x;
            sum_d += d[n] * x;
        }
        sums[row] = sum_a;
        sums[row + 1] = sum_b;
        sums[row + 2] = sum_c;
        sums[row + 3] = sum_d;
    }
}

#endif
