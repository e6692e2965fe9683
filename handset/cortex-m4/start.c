/* The start-up code for QEMU's mps2-an386 board. newlib's `_start` does the rest. */
#include <stdint.h>
#include <stdlib.h>

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)

extern char __stack[];
void _start(void);

static void reset(void) {
    COPROCESSOR_ACCESS |= 0xFu << 20; /* This switches the FPU on. */
    __asm__ volatile("dsb\n\tisb");
    _start();
}

static void fault(void) { _Exit(EXIT_FAILURE); }

__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*handlers[3])(void);
} vectors = {__stack, {reset, fault, fault}};
