"""Loading the controller's file, and refusing one that it could not trust."""

from agvbms._hybrid.settings import Settings, settings_problem
from agvbms._json_stream import read_json
from agvbms._profile import _DamageError, _fill, _scalar

TYPE_CHECKING = False
if TYPE_CHECKING:
    from os import PathLike
    from typing import Any

FORMAT = "agvbms-hybrid"
FORMAT_VERSION = 1

_MAX_BYTES = 64 * 1024
_MAKE_ONE = "Give a file that `agvbms hybrid --save` wrote."


class ParametersError(ValueError):
    """The controller's file is missing, damaged or from a newer release."""


class Parameters:
    """One vehicle's limits, rules and trained split. Get them from `load_parameters`."""

    def __init__(self, vehicle: str, settings: Settings) -> None:
        self.vehicle = vehicle
        self._settings = settings


def load_parameters(path: "str | PathLike[str]") -> Parameters:
    """Read a file that `agvbms hybrid --save` wrote, or raise ParametersError."""
    try:
        with open(str(path), "rb") as file:
            if file.seek(0, 2) > _MAX_BYTES:
                raise _DamageError("is too large for a controller's parameters")
            file.seek(0)
            return _parameters(read_json(file, "training"))
    except _DamageError as damage:
        problem = str(damage)
    except OSError as error:
        problem = f"cannot be read ({getattr(error, 'strerror', None) or error})"
    except ValueError as error:
        problem = f"not valid JSON: {error}"
    raise ParametersError(f"{path}: {problem}. {_MAKE_ONE}")


def _parameters(document: "Any") -> Parameters:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _DamageError(f"format is not '{FORMAT}'")
    version = _scalar(document, "", "format_version", int)
    if not 1 <= version <= FORMAT_VERSION:
        raise _DamageError(
            f"format_version is {version}, and this release reads {FORMAT_VERSION}; upgrade "
            "agvbms if the file is newer"
        )
    settings = Settings()
    _fill(settings, document, "")
    if problem := settings_problem(settings):
        raise _DamageError(problem)
    return Parameters(_scalar(document, "", "vehicle", str), settings)
