/*
 * Steps a gauge through input.bin, and writes each estimate and its cost to output.bin.
 *
 * Under `qemu -icount` every instruction takes the same time, so SysTick counts instructions.
 * Loops of known length give the scale.
 */
#include "agvbms.h"
#include "semihosting.h"

#define SYSTICK_CONTROL (*(volatile uint32_t *)0xE000E010u)
#define SYSTICK_RELOAD (*(volatile uint32_t *)0xE000E014u)
#define SYSTICK_VALUE (*(volatile uint32_t *)0xE000E018u)
#define SYSTICK_MASK 0xFFFFFFu
#define SYSTICK_ON_CORE_CLOCK 5u
#define BATCH 16
#define STACK_PAINT 0xC5C5C5C5u

extern uint32_t zeroed_end[];

static agvbms_gauge gauge;
static struct {
    float skip_s, current_a, voltage_v, temperature_c;
} rows[BATCH];
static struct {
    agvbms_estimate estimate;
    uint32_t ticks;
} results[BATCH];

static uint32_t call(uint32_t operation, uintptr_t first, uintptr_t second, uintptr_t third)
{
    const uintptr_t arguments[] = {first, second, third};
    return semihost(operation, (uintptr_t)arguments);
}

#define OPEN(name, mode) call(SYS_OPEN, (uintptr_t)name, mode, sizeof name - 1)

/* Two instructions a turn. */
__attribute__((noinline)) static uint32_t ticks_of_loop(uint32_t turns)
{
    const uint32_t before = SYSTICK_VALUE;
    __asm__ volatile(".syntax unified\n1: subs %0, #1\n bne 1b" : "+l"(turns) : : "cc");
    return (before - SYSTICK_VALUE) & SYSTICK_MASK;
}

int main(void)
{
    const uint32_t input = OPEN("input.bin", READ_BINARY);
    const uint32_t output = OPEN("output.bin", WRITE_BINARY);
    agvbms_options options;
    if (call(SYS_READ, input, (uintptr_t)&options, sizeof options) != 0) {
        return 1;
    }
    SYSTICK_RELOAD = SYSTICK_MASK;
    SYSTICK_CONTROL = SYSTICK_ON_CORE_CLOCK;

    uint32_t *stack;
    __asm__ volatile("mov %0, sp" : "=r"(stack));
    volatile uint32_t *word;
    for (word = zeroed_end; word < stack; ++word) {
        *word = STACK_PAINT;
    }

    agvbms_start(&gauge, &agvbms_pack_profile, &options);
    uint32_t count;
    do {
        count = (sizeof rows - call(SYS_READ, input, (uintptr_t)rows, sizeof rows)) / sizeof *rows;
        for (uint32_t k = 0; k < count; ++k) {
            if (rows[k].skip_s != 0.0f) {
                agvbms_skip(&gauge, &agvbms_pack_profile, rows[k].skip_s);
            }
            const uint32_t before = SYSTICK_VALUE;
            agvbms_step(&gauge, &agvbms_pack_profile, rows[k].current_a, rows[k].voltage_v,
                        rows[k].temperature_c);
            results[k].ticks = (before - SYSTICK_VALUE) & SYSTICK_MASK;
            /* Byte by byte, since memcpy would be counted as the gauge's code. */
            for (uint32_t byte = 0; byte < sizeof gauge.estimate; ++byte) {
                ((volatile char *)&results[k].estimate)[byte] = ((char *)&gauge.estimate)[byte];
            }
        }
        call(SYS_WRITE, output, (uintptr_t)results, count * sizeof *results);
    } while (count == BATCH);

    for (word = zeroed_end; *word == STACK_PAINT; ++word) {
    }
    if (word == zeroed_end) {
        return 1; /* the stack ran into the data */
    }
    const uint32_t trailer[] = {
        (uint32_t)(stack - word) * sizeof *word, ticks_of_loop(500000), ticks_of_loop(500),
    };
    return (int)call(SYS_WRITE, output, (uintptr_t)trailer, sizeof trailer);
}
