"""The stretches of a log during which something was so."""

import numpy as np

from agvbms_host._arrays import Floats

MOST_SPANS = 1000


class Episodes:
    """Joins touching intervals into episodes.

    `count` and `total_s` are exact. Past MOST_SPANS, the closest episodes share a span.
    """

    def __init__(self, shortest_s: float = 0.0) -> None:
        self.count = 0
        self.total_s = 0.0
        self.start_s: Floats = np.empty(0)
        self.end_s: Floats = np.empty(0)
        self._shortest_s = shortest_s
        self._open: tuple[float, float] | None = None  # the next chunk may continue it

    def add(self, start_s: Floats, end_s: Floats) -> None:
        """Append intervals, in order and later than all before."""
        if not len(start_s):
            return
        if self._open:
            start_s = np.concatenate([[self._open[0]], start_s])
            end_s = np.concatenate([[self._open[1]], end_s])
        apart = start_s[1:] > end_s[:-1]
        start_s, end_s = start_s[np.append(True, apart)], end_s[np.append(apart, True)]
        self._open = float(start_s[-1]), float(end_s[-1])
        self.add_whole(start_s[:-1], end_s[:-1])

    def add_whole(self, start_s: Floats, end_s: Floats) -> None:
        """Append episodes that are complete, even where they touch."""
        long_enough = end_s - start_s >= self._shortest_s
        start_s, end_s = start_s[long_enough], end_s[long_enough]
        self.count += len(start_s)
        self.total_s += float(np.sum(end_s - start_s))
        self.start_s = np.concatenate([self.start_s, start_s])
        self.end_s = np.concatenate([self.end_s, end_s])
        if len(self.start_s) > MOST_SPANS:
            pauses_s = self.start_s[1:] - self.end_s[:-1]
            kept = np.sort(np.argsort(pauses_s)[1 - MOST_SPANS :])
            self.start_s = self.start_s[np.append(0, kept + 1)]
            self.end_s = self.end_s[np.append(kept, -1)]

    def close(self) -> None:
        """End the last episode."""
        if self._open:
            self.add_whole(np.array(self._open[:1]), np.array(self._open[1:]))
            self._open = None
