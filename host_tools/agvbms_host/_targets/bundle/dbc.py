"""The DBC file that describes our CAN frames."""

from agvbms._telemetry.can_frames import FIRST_ID, FLAGS, SIGNAL_BITS, frame_signals

LAST_STANDARD_ID = 0x7FF
_EXTENDED = 1 << 31  # how a DBC file marks an identifier of 29 bits
_UNITS = {"per_s": "1/s", "s": "s", "a": "A", "v": "V", "ah": "Ah", "wh": "Wh", "ohm": "Ohm"}
_HEADING = ('VERSION "agvbms 1"', "", "NS_ :", "", "BS_:", "", "BU_: agvbms")
_ABOUT = (
    'CM_ "Estimates of the agvbms battery gauge, which advise and do not protect. Charge and '
    'health run from 0 to 1. The frames of one step share their counter.";'
)


def dbc_text(first_id: int = FIRST_ID) -> str:
    """For frames from this identifier on, which has 29 bits if it needs more than 11."""
    first_id |= _EXTENDED * (first_id > LAST_STANDARD_ID)
    lines, unknowns = [*_HEADING, *_frame(first_id, "Flags")], []
    for key, names, first, _ in FLAGS:
        for bit, name in enumerate(names, first):
            lines.append(_signal(f"{key.removesuffix('s')}_{name}", f"{bit}|1@1+", "1", "0|1"))
    for index, signals in enumerate(frame_signals(), 1):
        lines += _frame(first_id + index, f"Estimate{index}")
        for name, decimals, first, bits in signals:
            step, most = (f"{n / 10**decimals:.{decimals}f}" for n in (1, 2 ** (bits - 1) - 1))
            unit = next((unit for end, unit in _UNITS.items() if name.endswith(f"_{end}")), "")
            lines.append(_signal(name, f"{first}|{bits}@1-", step, f"-{most}|{most}", unit))
            unknowns.append(f'VAL_ {first_id + index} {name} {-(2 ** (bits - 1))} "unknown" ;')
    return "\n".join([*lines, "", _ABOUT, *unknowns, ""])


def _frame(identifier: int, name: str) -> list[str]:
    counter = _signal("counter", f"{SIGNAL_BITS}|8@1+", "1", "0|255")
    return ["", f"BO_ {identifier} Agvbms{name}: 8 agvbms", counter]


def _signal(name: str, place: str, step: str, limits: str, unit: str = "") -> str:
    return f' SG_ {name} : {place} ({step},0) [{limits}] "{unit}" Vector__XXX'
