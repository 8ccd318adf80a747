"""What the Python interface gives back: figures, a frame, and a page for a notebook."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from agvbms_host._errors import ToolError
from agvbms_host._logs.table.log import UNIX_TIME_FROM_S

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Result:
    """A table's `columns`, unrounded, and the `summary` that the command's `--json` gives."""

    columns: dict[str, NDArray[Any]]
    summary: dict[str, Any]
    _page: Callable[[], str] | None = field(default=None, repr=False, compare=False)
    _unix_offset_s: Any = field(default=0.0, repr=False, compare=False)  # for all rows, or each

    def to_polars(self) -> "pl.DataFrame":
        """The columns, with `time` in UTC if the log has dates. Unknown is null."""
        import polars as pl

        frame = pl.DataFrame(self._dated_columns(), nan_to_null=True)
        return frame.with_columns(pl.col(pl.Datetime).dt.replace_time_zone("UTC"))

    def to_pandas(self) -> Any:
        """The columns, with `time` in UTC if the log has dates."""
        try:
            import pandas as pd  # type: ignore[import-untyped,import-not-found,unused-ignore]
        except ImportError as error:
            raise ToolError("to_pandas needs pandas: run `pip install pandas`.") from error
        frame = pd.DataFrame(self._dated_columns())
        return frame.assign(time=frame["time"].dt.tz_localize("UTC")) if "time" in frame else frame

    def _dated_columns(self) -> dict[str, NDArray[Any]]:
        unix_s = self.columns["time_s"] + self._unix_offset_s
        if not (len(unix_s) and unix_s.min() >= UNIX_TIME_FROM_S):
            return self.columns
        return {"time": np.rint(1e6 * unix_s).astype("datetime64[us]"), **self.columns}

    def _repr_html_(self) -> str | None:
        """The report, in a frame of its own, so that its style and script stay apart."""
        if self._page is None:
            return None
        return (
            '<iframe title="agvbms report" sandbox="allow-scripts" width="100%" height="800" '
            f'style="border: 0" srcdoc="{html.escape(self._page())}"></iframe>'
        )


class Replay(Result):
    """The columns of `agvbms replay -o`, and a log's entry in `--json`."""

    @property
    def verdict(self) -> str:
        """`confirmed`, `contradicted` or `untested`."""
        return str(self.summary["verdict"])


class Health(Result):
    """A row for each window, and the document of `agvbms health --json` without its windows."""

    @property
    def packs(self) -> list[dict[str, Any]]:
        """The first to replace comes first."""
        return list(self.summary["packs"])


class Route(Result):
    """The columns of `agvbms route -o`, and its `--json`."""

    @property
    def go(self) -> bool:
        """Whether the pack can finish the route."""
        return bool(self.summary["go"])
