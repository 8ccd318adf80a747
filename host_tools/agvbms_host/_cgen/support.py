"""C functions for the operations whose C operator means something other than Python's."""

SUPPORT_PREAMBLE = """\
/* Floats take so much code to compare on a Cortex-M that a call is smaller. */
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__)
#define INLINE_UNLESS_SMALL __attribute__((noinline))
#else
#define INLINE_UNLESS_SMALL inline
#endif"""

_EXTREME = """\
static {inline} {c_type} {which}_{kind}({c_type} a, {c_type} b)
{{
    return b {operator} a ? b : a;
}}"""

SUPPORT_FUNCTIONS = {
    **{
        f"{which}_{kind}": _EXTREME.format(
            inline=inline, c_type=c_type, which=which, kind=kind, operator=operator
        )
        for which, operator in (("min", "<"), ("max", ">"))
        for kind, c_type, inline in (
            ("float", "float", "INLINE_UNLESS_SMALL"),
            ("int", "int32_t", "inline"),
        )
    },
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
