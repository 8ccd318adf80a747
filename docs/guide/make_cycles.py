"""Writes the sample log of the guides: `python -m docs.guide.make_cycles`, at the root.

A simulated 48 V LFP pack of 100 Ah, whose cell 5 is 10 points low, is first logged at 60 %. It
works, is charged to full, and then runs three cycles to the cut-off.
"""

import gzip
from pathlib import Path

import polars as pl
from tests.host.analysis.health.series_pack import SeriesPack

START_S = 1_772_344_800  # 2026-03-01 06:00 UTC


def main() -> None:
    """Replace cycles.csv.gz beside this file."""
    pack = SeriesPack("lfp", 16, offset={5: -0.1}).work(until_soc=0.6).rest(3600)
    pack.rows.clear()
    log = pack.rest(600).work(until_soc=0.35).charge().rest(600).cycle(3).log()
    table = pl.DataFrame(
        {
            "time_s": (log.time_s - log.time_s[0] + START_S).astype(int),
            "current_a": log.current_a.round(2),
            "voltage_v": log.voltage_v.round(2),
            "temperature_c": log.temperature_c.round(1),
            **{f"cell{k:02}_v": cell_v for k, cell_v in enumerate(log.cells_v.T, 1)},
        }
    )
    packed = gzip.compress(table.write_csv().encode(), mtime=0)
    Path(__file__).with_name("cycles.csv.gz").write_bytes(packed)


if __name__ == "__main__":
    main()
