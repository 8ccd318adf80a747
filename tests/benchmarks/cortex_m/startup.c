/* From reset to main on a Cortex-M. Any fault ends the emulator with a failure. */
#include "semihosting.h"

#define CPACR (*(volatile uint32_t *)0xE000ED88u)

extern uint32_t data_image[], data_start[], data_end[], zeroed_start[], zeroed_end[], stack_top[];
int main(void);

void reset(void)
{
#ifdef __ARM_FP
    CPACR |= 0xFu << 20; /* switch the floating-point unit on */
    __asm__ volatile("dsb\n isb");
#endif
    const uint32_t *image = data_image;
    for (volatile uint32_t *word = data_start; word < data_end; ++word) {
        *word = *image++;
    }
    for (volatile uint32_t *word = zeroed_start; word < zeroed_end; ++word) {
        *word = 0;
    }
    semihost(SYS_EXIT, main() == 0 ? EXIT_DONE : EXIT_FAILED);
}

static void fault(void)
{
    semihost(SYS_EXIT, EXIT_FAILED);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};
