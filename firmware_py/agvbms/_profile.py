"""Loading a profile, and refusing one that a gauge could not trust."""

import gc
import sys
from array import array

from agvbms._blob import MAGIC, decode_blob, encode_blob
from agvbms._json_stream import read_json
from agvbms._kernels.base.language import State, Vector, field_names
from agvbms._kernels.profile.parameters import Parameters
from agvbms._native import native_parameters
from agvbms._typing import Any, PathLike, Table

FORMAT = "agvbms-profile"
FORMAT_VERSION = 1
MAX_PROFILE_BYTES = 256 * 1024

# A profile without one of these declares nothing of the kind, and the field stays 0.
_OPTIONAL = (
    "prior",
    "resistance_change",
    "ocv_change_v",
    "min_cell_v",
    "max_discharge_a",
    "max_charge_a",
    "current_dead_band_a",
    "current_step_a",
    "voltage_step_v",
)
_FLOAT32_MAX = 3e38
_INT32_MAX = 2**31 - 1
_MAKE_ONE = "Give a file that `agvbms fit` or `agvbms profiles` wrote."
_RESTORE = "Restore the file from a copy, or run `agvbms fit` again."


class ProfileError(ValueError):
    """A profile is missing, damaged or from a newer release."""


class _DamageError(Exception):
    """What is wrong with one key."""


class Profile:
    """A pack's fitted model. Get one from `load_profile`; any number of gauges can share it."""

    def __init__(
        self,
        document: Table | bytes,
        origin: str = "profile",
        *,
        _blank: Parameters | None = None,
    ) -> None:
        """Check a parsed document, or the bytes of a blob. `origin` names it in messages."""
        if isinstance(document, bytes):
            try:
                self._take(decode_blob(document, self))
                return
            except ValueError as error:
                message = f"{origin}: {error}. Write it again with `agvbms bundle`."
            raise ProfileError(message)
        self._parameters = Parameters() if _blank is None else _blank
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ProfileError(f"{origin}: not a profile: format is not '{FORMAT}'. {_MAKE_ONE}")
        try:
            self._read(document, origin)
            return
        except _DamageError as damage:
            message = f"{origin}: {damage}. {_RESTORE}"
        raise ProfileError(message)

    def _read(self, document: Table, origin: str) -> None:
        version = _scalar(document, "", "format_version", int)
        if version > FORMAT_VERSION:
            raise ProfileError(
                f"{origin}: format_version is {version}, newer than the {FORMAT_VERSION} that "
                "this release reads. Upgrade agvbms, or fit the profile again with this release."
            )
        if version < 1:
            raise _DamageError("format_version must be at least 1")
        self.name: str = _scalar(document, "", "name", str)
        self.chemistry: str = _scalar(document, "", "chemistry", str)
        self.credit: str = _scalar(document, "", "credit", str)
        self.illustrative: bool = _scalar(document, "", "illustrative", bool)
        _fill(self._parameters, document, "")
        for name in field_names(Parameters):
            section = getattr(self._parameters, name)
            problem = getattr(sys.modules[type(section).__module__], name + "_problem")(section)
            if problem:
                raise _DamageError(f"in section {name}, {problem}")
        parameters = self._parameters
        if native_parameters:
            parameters = decode_blob(encode_blob(parameters, self), self)
        self._take(parameters)

    def _take(self, parameters: Parameters) -> None:
        self._parameters, pack = parameters, parameters.pack
        self.step_s = pack.step_s
        self.capacity_ah = pack.capacity_ah
        self.min_v = pack.min_v
        self.max_v = pack.max_v


def load_profile(path: str | PathLike[str]) -> Profile:
    """Read a profile that `agvbms fit`, `profiles` or `bundle` wrote, or raise ProfileError."""
    origin = str(path)
    # Allocated before parsing can fragment a small heap. A blob needs no parsing.
    blank = None if origin.endswith(".bin") else Parameters()
    profile = Profile(_read_document(origin), origin, _blank=blank)
    if sys.implementation.name == "micropython":
        gc.collect()
    return profile


def _read_document(path: str) -> Any:
    try:
        with open(path, "rb") as file:
            size = file.seek(0, 2)  # a read of unknown length would grow piece by piece
            file.seek(0)
            start = file.read(len(MAGIC))
            file.seek(0)
            if size > MAX_PROFILE_BYTES:
                problem = f"larger than a profile can be ({MAX_PROFILE_BYTES} bytes). {_MAKE_ONE}"
            elif start[:2] in (b"\xff\xfe", b"\xfe\xff"):
                problem = "is saved as UTF-16. Save it as UTF-8."
            else:
                return file.read(size) if start == MAGIC else read_json(file, "fit")
    except OSError as error:
        problem = f"cannot be read ({getattr(error, 'strerror', None) or error}). {_MAKE_ONE}"
    except ValueError as error:
        problem = f"not valid JSON: {error}. {_RESTORE}"
    raise ProfileError(f"{path}: {problem}")


def _fill(state: State, section: Table, prefix: str) -> None:
    names = field_names(type(state))
    # For each count, the most rows that its tables can have, once one of them has shown that.
    room = {_scalar(section, prefix, name, int): 0 for name in names if name.endswith("_count")}
    for name in names:
        if name in _OPTIONAL and name not in section:
            continue
        field = getattr(state, name)
        if isinstance(field, State):
            _fill(field, _scalar(section, prefix, name, dict), prefix + name + ".")
        elif isinstance(field, array):
            _fill_vector(field, _member(section, prefix, name), prefix + name, room)
        else:
            setattr(state, name, _scalar(section, prefix, name, type(field)))


def _member(section: Table, prefix: str, name: str) -> Any:
    if name not in section:
        raise _DamageError(f"{prefix}{name} is missing")
    return section[name]


def _scalar(section: Table, prefix: str, name: str, kind: type) -> Any:
    value = _member(section, prefix, name)
    if kind is float:
        return _number(value, prefix + name)
    if type(value) is not kind or (kind is int and abs(value) > _INT32_MAX):  # type: ignore[arg-type]
        wanted = {int: "a whole number", bool: "true or false", str: "text", dict: "an object"}
        raise _DamageError(f"{prefix}{name} must be {wanted[kind]}")
    return value


def _number(value: Any, key: str) -> float:
    if isinstance(value, bool) or not (
        isinstance(value, (int, float)) and abs(value) < _FLOAT32_MAX
    ):
        raise _DamageError(f"{key} must be a finite number")
    return float(value)


def _fill_vector(field: Vector, value: Any, key: str, room: dict[int, int]) -> None:
    """Copy a list, or a list of rows, which may be short only as a `*_count` field explains."""
    if not isinstance(value, (list, array)) or not len(value):
        raise _DamageError(f"{key} must be a list of numbers")
    rows: Any = value if isinstance(value[0], (list, array)) else [value]
    if any(not isinstance(row, (list, array)) or len(row) != len(rows[0]) for row in rows):
        raise _DamageError(f"{key} must have rows of one length")
    width = len(rows[0])
    size = len(rows) * width
    explained = 0 < size < len(field) and len(value) in room
    if explained:
        most_rows, left_over = divmod(len(field), size // len(value))
        room[len(value)] = room[len(value)] or most_rows
        explained = left_over == 0 and room[len(value)] == most_rows
    if size != len(field) and not explained:
        raise _DamageError(f"{key} has {size} numbers, which does not fit the other tables")
    for index in range(size):
        field[index] = _number(rows[index // width][index % width], f"{key}[{index}]")
