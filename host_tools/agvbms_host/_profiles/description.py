"""What `agvbms profiles` says of a profile."""

from collections.abc import Sequence
from typing import Any

from agvbms_host._profiles.store import Document

Description = dict[str, Any]


def describe(document: Document) -> Description:
    """A profile's main facts, as `--json` gives them."""
    # No gauge reads "fit", so a profile that loads may hold anything there.
    fit = _object(document.get("fit"))
    source = _object(fit.get("scaled_from"))
    span_c = (_object(source.get("fit")) or fit).get("temperature_range_c")
    is_span = isinstance(span_c, list) and [type(end) in (int, float) for end in span_c] == [1, 1]
    return {
        **{key: document[key] for key in ("name", "chemistry", "illustrative", "credit")},
        **{
            key: document["pack"][key]
            for key in ("cells_series", "capacity_ah", "min_v", "max_v", "step_s")
        },
        "temperature_range_c": span_c if is_span else None,
        "scaled_from": source.get("name"),
    }


def as_fields(profile: Description) -> dict[str, str]:
    """One profile for people: label to text."""
    fields = {
        "Chemistry": profile["chemistry"],
        "Cells in series": str(profile["cells_series"]),
        "Capacity": f"{profile['capacity_ah']:g} Ah",
        "Limits": _limits(profile),
        "Step": f"{profile['step_s']:g} s",
        "Fitted at": _fitted_at(profile),
        "Scaled from": str(profile["scaled_from"] or ""),
        "Credit": profile["credit"],
    }
    return {label: text for label, text in fields.items() if text}


def as_table(profiles: Sequence[Description]) -> str:
    """Several profiles for people, one on each line."""
    rows = [("Name", "Chemistry", "Series", "Capacity", "Limits", "Fitted at")] + [
        (
            profile["name"],
            profile["chemistry"],
            str(profile["cells_series"]),
            f"{profile['capacity_ah']:.4g} Ah",
            _limits(profile),
            _fitted_at(profile),
        )
        for profile in profiles
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _limits(profile: Description) -> str:
    return f"{profile['min_v']:g} to {profile['max_v']:g} V"


def _fitted_at(profile: Description) -> str:
    if profile["illustrative"]:
        return "not measured"
    span_c = profile["temperature_range_c"]
    return f"{span_c[0]:.0f} to {span_c[1]:.0f} °C" if span_c else ""


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
