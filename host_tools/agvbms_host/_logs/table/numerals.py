"""Numbers as people write them: decimal commas, grouped thousands, a unit after the digits."""

from collections.abc import Collection, Mapping

import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import Places, is_from_bms, quoted
from agvbms_host._logs.table.units import Unit, unit_named

_MARKS = {"point": ("[.]", ","), "comma": (",", "[.]")}  # the decimal mark, and the group mark
_GROUP_SPACE = r"(\d)[ '\u2019](\d{3})"
_UNIT_AFTER = r"^([-+]?[\d.,]+)\s*([^\d\s.,:+-]{1,8})$"
_EXPONENT = r"([eE][-+]?\d+)?$"


def _grouped(mark: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+"


def tidied(column: str, cells: pl.Series) -> tuple[pl.Series, Unit | None]:
    """Cells without ornament, and the unit that follows most of their numbers, if one does."""
    if cells.dtype != pl.String:
        return cells, None
    text = cells.str.strip_chars()
    if text.cast(pl.Float64, strict=False).null_count() == text.null_count():
        return text, None
    text = text.str.normalize("NFKC").str.replace("[−–]", "-")
    text = text.str.replace(r"^\(([\d., ]+)\)$|^([\d., ]+)-$", "-$1$2")
    text = text.str.replace(r"""^(?:'|=")([-+\d.,eE]+)"?$""", "$1")  # a spreadsheet's "as text"
    for _ in range(2):  # neighbouring matches overlap
        text = text.str.replace_all(_GROUP_SPACE, "$1$2")
    suffixes = text.str.extract(_UNIT_AFTER, 2).drop_nulls()
    if 2 * len(suffixes) > text.count():
        commonest = suffixes.mode().sort()[0]
        if is_from_bms(column) and commonest in ("%", "V", "mV"):
            return text.str.strip_suffix(commonest).str.strip_chars(), None
        if unit := unit_named(column, commonest):
            return text.str.strip_suffix(commonest).str.strip_chars(), unit
    return text, None


def has_other_spellings(column: str, cells: pl.Series) -> bool:
    """Whether any of these cells, none of which is a plain number, is a number all the same."""
    text, _ = tidied(column, cells)
    return bool(text.str.contains(rf"^[-+]?\d+([.,]\d+)*{_EXPONENT}").any())


def with_decimal_points(
    columns: Mapping[str, pl.Series], places: Places, decimal: str | None, origin: str
) -> dict[str, pl.Series]:
    """The columns, respelled as 1234.5. Raises InputError if 1,234 could be either number."""
    texts = {name: cells for name, cells in columns.items() if cells.dtype == pl.String}
    with_commas = [text for text in texts.values() if text.str.contains(",", literal=True).any()]
    if decimal is None and not with_commas:
        return dict(columns)
    votes = {name: _votes(text) for name, text in texts.items()}
    respelled = dict(columns)
    for name, text in texts.items():
        vote = votes[name] or sum(votes.values())
        if decimal is None and not vote:
            _refuse_grouped(text, "comma", places, origin)
        respelled[name] = _respelled(text, decimal or ("comma" if vote < 0 else "point"))
    return respelled


def refuse_doubtful_points(
    columns: Mapping[str, pl.Series], in_small_units: Collection[str], places: Places, origin: str
) -> None:
    """Raise InputError if all that has a point is like 27.410 mV, which may mean 27410 mV."""
    if not in_small_units:
        return
    texts = {name: cells for name, cells in columns.items() if cells.dtype == pl.String}
    dotted = [name for name, text in texts.items() if text.str.contains(".", literal=True).any()]
    if not dotted or any(name not in in_small_units for name in dotted):
        return
    if any(text.str.contains(",").any() or _votes(text) > 0 for text in texts.values()):
        return
    for name in dotted:
        _refuse_grouped(texts[name], "point", places, origin)


def _refuse_grouped(text: pl.Series, mark: str, places: Places, origin: str) -> None:
    if len(rows := text.str.contains(_grouped(_MARKS[mark][0]) + "$").arg_true()):
        raise InputError(
            f"{origin}: {quoted(text[rows[0]])} in row or line {places[rows[0]]} may have a "
            f"decimal {mark} or a thousands {mark}. Give --decimal comma or --decimal point."
        )


def _votes(text: pl.Series) -> int:
    """Cells that can only have a decimal point, less those that can only have a comma."""
    counts = []
    for mark, group in _MARKS.values():
        alone = text.str.contains(rf"^[-+]?\d*{mark}\d+{_EXPONENT}")
        both = text.str.contains(rf"{_grouped(group)}({mark}\d*|{group}\d{{3}})$")
        counts.append(int((alone & ~text.str.contains(_grouped(mark) + "$") | both).sum()))
    return counts[0] - counts[1]


def _respelled(text: pl.Series, decimal: str) -> pl.Series:
    mark, group = _MARKS[decimal]
    grouped = text.str.contains(rf"{_grouped(group)}({mark}\d*)?$").fill_null(False)
    text = text.str.replace_all(group, "").zip_with(grouped, text)
    if decimal == "point":
        return text
    is_number = text.str.contains(rf"^[-+]?\d*,\d*{_EXPONENT}").fill_null(False)
    return text.str.replace(",", ".", literal=True).zip_with(is_number, text)
