"""The columns that a BMS adds: cell voltages, the hottest probe and its own SOC."""

import re
from collections.abc import Sequence

from agvbms_host._logs.table.blocks import BMS_COLUMNS, cell_column, plain_name


def find_bms_columns(header: Sequence[str]) -> dict[str, int]:
    """Where each is, by its native name, with the cells in their order."""
    names = [plain_name(name) for name in header]
    found = {name: names.index(name) for name in BMS_COLUMNS if names.count(name) == 1}
    cells = {
        int(match[1]): position
        for position, name in enumerate(names)
        if (match := re.fullmatch(r"cell(\d{1,4})_v", name))
    }
    if sorted(cells) == list(range(1, len(cells) + 1)):
        found |= {cell_column(number): cells[number] for number in sorted(cells)}
    return found
