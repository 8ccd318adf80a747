"""The profile as `agvbms flash` stores it: a line of JSON for each value.

`load_profile` reads a character at a time, which takes a Pico about as long as its watchdog waits.
MicroPython's own parser is quick, and one line at a time fits the heap.
"""

import json
from array import array

from agvbms import Profile
from agvbms._kernels.profile.parameters import Parameters

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def read_profile_lines(path: str, watchdog: "Any") -> Profile:
    """Each line is a list of the keys that lead to a value, and then the value."""
    blank = Parameters()  # allocated before parsing can fragment the heap
    document: dict[str, Any] = {}
    with open(path) as file:
        for line in file:
            *parents, key, value = json.loads(line)
            section = document
            for parent in parents:
                section = section.setdefault(parent, {})
            section[key] = _packed(value)
            watchdog.feed()
    return Profile(document, path, _blank=blank)


def _packed(value: "Any") -> "Any":
    if not isinstance(value, list):
        return value
    return [_packed(row) for row in value] if isinstance(value[0], list) else array("f", value)
