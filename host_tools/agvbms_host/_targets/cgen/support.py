"""C functions for the operations that C defines otherwise than Python, or at too great a size."""

SUPPORT_PREAMBLE = """\
#include <math.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) \\
    || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "agvbms needs NaN and compensated sums: compile this file without -ffast-math or -Ofast"
#endif

/* Floats take so much code to compare on a Cortex-M that a call is smaller. */
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__)
#define INLINE_UNLESS_SMALL __attribute__((noinline))
#else
#define INLINE_UNLESS_SMALL inline
#endif

typedef union {
    float value;
    uint32_t bits;
} float_bits;"""

_EXTREME = """\
static {0} {1} {2}({1} a, {1} b)
{{
    return b {3} a ? b : a;
}}"""

SUPPORT_FUNCTIONS = {
    "min_float": _EXTREME.format("INLINE_UNLESS_SMALL", "float", "min_float", "<"),
    "min_int": _EXTREME.format("inline", "int32_t", "min_int", "<"),
    "max_float": _EXTREME.format("INLINE_UNLESS_SMALL", "float", "max_float", ">"),
    "max_int": _EXTREME.format("inline", "int32_t", "max_int", ">"),
    "clamp_float": """\
static INLINE_UNLESS_SMALL float clamp_float(float a, float lowest, float highest)
{
    const float raised = lowest > a ? lowest : a;
    return highest < raised ? highest : raised;
}""",
    "exp_float": """\
/* Within 2 ulp. Unlike expf it is small, needs no errno and rounds alike on every machine. */
static float exp_float(float a)
{
    if (!(fabsf(a) < 128.0f)) {
        return a < 0.0f ? 0.0f : a * INFINITY;
    }
    /* a = twos ln 2 + x. The first part of ln 2 is short, so that its product is exact. */
    const int32_t twos = (int32_t)(a * 1.44269504f + 256.5f) - 256;
    const float x = (a - (float)twos * 0.693359375f) + (float)twos * 2.12194440e-4f;
    const float square = x * x;
    const float tail = (0.0416665542f + 0.00836323288f * x) + 0.00139262508f * square;
    const float series = (0.5f + 0.166665767f * x) + square * tail;
    /* Half of the power at a time: the whole may be out of range where the result is not. */
    float_bits half, rest;
    half.bits = (uint32_t)(127 + twos / 2) << 23;
    rest.bits = (uint32_t)(127 + twos - twos / 2) << 23;
    return (1.0f + (x + square * series)) * half.value * rest.value;
}""",
    "log_float": """\
/* Within 2 ulp, and here for the same reasons as exp_float. */
static inline float log_float(float a)
{
    int32_t twos = -127;
    float_bits number = {a};
    if (number.bits - 0x00800000u >= 0x7F000000u) { /* not a normal number above 0 */
        if (!(a > 0.0f && a < 1.0f)) {
            return a == 0.0f ? -INFINITY : (a > 0.0f ? a : NAN);
        }
        number.value *= 16777216.0f;
        twos -= 24;
    }
    /* a = 2^twos (1 + x), with 1 + x from the root of a half, 0x3F3504F3, to the root of 2. */
    number.bits += 0x3F800000u - 0x3F3504F3u;
    twos += (int32_t)(number.bits >> 23);
    number.bits = (number.bits & 0x007FFFFFu) + 0x3F3504F3u;
    /* ln(1 + x) = 2 atanh(ratio) */
    const float x = number.value - 1.0f;
    const float ratio = x / (2.0f + x);
    const float square = ratio * ratio;
    const float series = square * (0.66666685f + square * (0.399887784f + square * 0.295800461f));
    return (float)twos * 0.693147181f + (x - ratio * (x - series));
}""",
    "abs_int": """\
static inline int32_t abs_int(int32_t a)
{
    return a < 0 ? -a : a;
}""",
    "square_float": """\
static inline float square_float(float a)
{
    return a * a;
}""",
    "cube_float": """\
static inline float cube_float(float a)
{
    return a * a * a;
}""",
    "truncate_float": """\
/* Rounds towards zero. It saturates where a bare cast would be undefined. */
static inline int32_t truncate_float(float a)
{
    if (fabsf(a) < 2147483648.0f) {
        return (int32_t)a;
    }
    return a > 0.0f ? INT32_MAX : (a < 0.0f ? INT32_MIN : 0);
}""",
    "floor_divide_int": """\
/* The quotient rounded down, as Python's //. */
static inline int32_t floor_divide_int(int32_t a, int32_t b)
{
    return (a % b != 0 && (a < 0) != (b < 0)) ? a / b - 1 : a / b;
}""",
    "modulo_int": """\
/* The remainder with the sign of the divisor, as Python's %. */
static inline int32_t modulo_int(int32_t a, int32_t b)
{
    const int32_t rest = a % b;
    return (rest != 0 && (rest < 0) != (b < 0)) ? rest + b : rest;
}""",
    "floor_divide_float": """\
/* The quotient rounded down, as Python's //. */
static inline float floor_divide_float(float a, float b)
{
    const float rest = fmodf(a, b);
    const float whole = roundf((a - rest) / b);
    return (rest != 0.0f && (rest < 0.0f) != (b < 0.0f)) ? whole - 1.0f : whole;
}""",
    "modulo_float": """\
/* The remainder with the sign of the divisor, as Python's %. */
static inline float modulo_float(float a, float b)
{
    const float rest = fmodf(a, b);
    return (rest != 0.0f && (rest < 0.0f) != (b < 0.0f)) ? rest + b : rest;
}""",
}
