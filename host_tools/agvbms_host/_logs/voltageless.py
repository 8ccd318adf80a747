"""Reading a native log for its current alone, whatever its voltage column holds or lacks."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import polars as pl

from agvbms_host._logs.table.blocks import CURRENT, TIME, VOLTAGE, plain_name
from agvbms_host._logs.table.instruments import NATIVE
from agvbms_host._logs.table.sheet import Cells, Sheet


def with_stand_in_voltage(sheet: Sheet) -> Sheet:
    """The sheet with 1 V in every row. Other formats keep theirs, which tells sign and units."""
    names = [plain_name(name) for name in sheet.header]
    if TIME not in names or CURRENT not in names:
        return sheet

    def read(positions: Mapping[str, int], numeric: Collection[str]) -> Iterator[Cells]:
        real = {name: position for name, position in positions.items() if name != VOLTAGE}
        for cells in sheet.read(real, [name for name in numeric if name in real]):
            cells.columns[VOLTAGE] = pl.ones(len(cells.places), pl.Float64, eager=True)
            yield cells

    header = [*sheet.header, *[VOLTAGE] * (VOLTAGE not in names)]
    return replace(sheet, format=NATIVE, header=header, read=read)
