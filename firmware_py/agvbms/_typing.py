"""Names for annotations. MicroPython has no `typing`, and never evaluates an annotation."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING or sys.implementation.name != "micropython":
    from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
    from os import PathLike
    from typing import IO, Any, TypeAlias

    Table = dict[str, Any]  # a part of the configuration, or any other JSON object
    Message = dict[str, Any]  # of telemetry
else:
    Callable = Generator = Iterable = Iterator = Sequence = PathLike = None
    IO = Any = TypeAlias = Table = Message = None
