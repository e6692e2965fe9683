/* Measuring the stack: the words below the pointer are painted, and later searched for changes.
 * These are macros, because a function would itself use the stack that it paints. */
#ifndef THINWIRE_STACK_H
#define THINWIRE_STACK_H

enum { PAINTED_WORDS = 4096, PAINT = 0x5EC7A1E5 };

#define PAINT_STACK(top)                                                       \
    volatile uint32_t *top;                                                    \
    __asm__ volatile("mov %0, sp" : "=r"(top));                                \
    for (int word = 1; word <= PAINTED_WORDS; word++) top[-word] = PAINT

/* Raises `most_bytes` to what has been used since the stack was painted. */
#define NOTE_STACK(top, most_bytes)                                            \
    for (unsigned long words = PAINTED_WORDS; 4 * words > most_bytes; words--) \
        if (*(top - words) != PAINT) most_bytes = 4 * words

#endif
