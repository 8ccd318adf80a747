"""The columns that a BMS adds: cell voltages, the hottest probe and its own SOC."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from agvbms_host._logs.table.blocks import (
    VOLTAGE,
    Block,
    cell_column,
    is_cell,
    is_from_bms,
    plain_name,
)
from agvbms_host._logs.table.bms_columns import (
    BMS_SOC,
    HIGHEST_CELL,
    HIGHEST_TEMPERATURE,
    LOWEST_CELL,
)
from agvbms_host._logs.table.units import UNITS, Unit, squashed

_OWNER = "(?:battery|batt|bat|pack|bms|hv|bcell|field)?"
_VOLTS = "(?:voltages?|volts?|vol|spannung|v|u)"
_CELL = f"(?:{_VOLTS}?(?:single)?(?:cells?|zelle?){_VOLTS}?)"
_HOT = "(?:(?:cell)?(?:temperature|temp|t)(?:cell)?)"
_LOW, _HIGH = "(?:lowest|low|minimum|min)", "(?:highest|high|maximum|max)"
_IN_VOLTS = f"(?:{_VOLTS}|mv){{0,2}}"
_NAMES = {
    LOWEST_CELL: f"(?:{_LOW}{_CELL}|{_CELL}{_LOW}|bcell{_LOW}){_IN_VOLTS}",
    HIGHEST_CELL: f"(?:{_HIGH}{_CELL}|{_CELL}{_HIGH}|bcell{_HIGH}){_IN_VOLTS}",
    HIGHEST_TEMPERATURE: f"(?:{_HIGH}{_HOT}|{_HOT}{_HIGH}|cell{_HIGH}temp)(?:deg)?[cfk]?",
    BMS_SOC: "(?:r?soc|stateofcharge|percentage|remaining|rempct)(?:pct|percent)?",
}
_NUMBERED = re.compile(rf"({_OWNER}(?:{_CELL}|{_VOLTS}))(\d{{1,4}})({_IN_VOLTS})")
_CELL_V = (0.3, 5.5)  # no working cell of any chemistry is outside this
_SOC_UNITS = (Unit("", ""), Unit("%", "", per=100.0))
_SUM_WITHIN = 0.1


def find_bms_columns(header: Sequence[str], taken: Collection[int], native: bool) -> dict[str, int]:
    """Where each is, by its native name, with the cells in their order."""
    words = {at: squashed(name) for at, name in enumerate(header) if at not in taken}
    found = {}
    for column, pattern in _NAMES.items():
        # Beside native names, a bare `soc` is an estimate of ours or a simulation's truth.
        owner = "bms" if native and column == BMS_SOC else _OWNER
        exact = [at for at, name in enumerate(header) if plain_name(name) == column]
        alike = exact or [at for at, word in words.items() if re.fullmatch(owner + pattern, word)]
        if len(alike) == 1:
            found[column] = alike[0]
    families: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for at, word in words.items():
        if match := _NUMBERED.fullmatch(word):
            families[match[1], match[3]][int(match[2])] = at
    cells = families.get(("cell", "v")) or max(families.values(), key=len, default={})
    first = min(cells, default=0)
    if first <= 1 and sorted(cells) == list(range(first, first + len(cells))):
        found |= {cell_column(number + 1 - first): cells[number] for number in sorted(cells)}
    return found


class BmsColumns:
    """Brings them to native units, block by block, and blanks what no cell or gauge can read."""

    def __init__(self, guessed_cells: bool) -> None:
        self.units: dict[str, Unit] = {}
        self._guessed_cells = guessed_cells
        self._unused: list[str] | None = None

    def translate(self, block: Block) -> None:
        """Change `block` in place. Its pack voltage must be in volts."""
        for name, values in block.columns.items():
            if not is_from_bms(name) or name == HIGHEST_TEMPERATURE:
                continue
            units, (low, high) = (
                (_SOC_UNITS, (0, 1)) if name == BMS_SOC else (UNITS[VOLTAGE], _CELL_V)
            )
            readings = [unit.to_native(values) for unit in units]
            possible = [(one >= low) & (one <= high) for one in readings]
            # The sizes are far enough apart to tell the unit, whatever the name says.
            if name not in self.units and (possible[0].any() or possible[1].any()):
                self.units[name] = units[int(possible[1].sum() > 2 * possible[0].sum())]
            which = units.index(self.units.get(name, units[0]))
            block.columns[name] = readings[which]
            block.blank(name, ~possible[which] & ~np.isnan(values), values)
        if self._unused is None:
            self._unused = self._unused_cells(block)
        for name in self._unused:
            del block.columns[name]
            block.findings.placeholders.pop(name, None)

    def _unused_cells(self, block: Block) -> list[str]:
        """A BMS lists more cells than the pack has, and V1 and V2 need not be cells at all."""
        names = [name for name in block.columns if is_cell(name)]
        used = [k for k, name in enumerate(names, 1) if not np.isnan(block.columns[name]).all()]
        if not used:
            return names if self._guessed_cells else []
        pack_v = block.columns[VOLTAGE]
        mean_v = np.mean([block.columns[names[k - 1]] for k in used], axis=0)
        counts = (pack_v / mean_v)[(pack_v > 0) & (mean_v > 0)]
        count = float(np.median(counts)) if len(counts) else len(names)
        if self._guessed_cells and abs(count - used[-1]) > _SUM_WITHIN * count:
            block.findings.notes.append(
                f"{used[-1]} numbered column(s) do not add up to the pack's voltage, so they were "
                "not taken for its cells; name them cell01_v and so on if they are"
            )
            return names
        return names[used[-1] :] if count < used[-1] + 0.5 else []
