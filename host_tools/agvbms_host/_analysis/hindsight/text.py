"""A verdict in words, for the terminal and the pages."""

import math

from agvbms_host._analysis.hindsight.verdict import Hindsight
from agvbms_host._format import counted, percent
from agvbms_host._logs.table.log import date_of

TEST_HEADINGS = ("Test", "When", "The gauge had said", "In hindsight", "BMS", "Result")
_YEAR_3000_S = 32_503_680_000
_MEANINGS = {
    "confirmed": "the log bears the gauge's interval out",
    "contradicted": "the log shows the SOC outside the gauge's interval",
    "untested": "the log shows too little to judge the gauge",
}


def iso_date(time_s: float) -> str | None:
    """A Unix time to the second, as in `2026-03-01T06:00:00Z`. None if this is no such time."""
    date = date_of(time_s) if time_s < _YEAR_3000_S else None
    return f"{date:%Y-%m-%dT%H:%M:%SZ}" if date else None


def moment(time_s: float, unix_offset_s: float = 0.0) -> str:
    """A log's time, as a date if it has one."""
    date = iso_date(time_s + unix_offset_s)
    return f"{date[:10]} {date[11:-1]} UTC" if date else f"{time_s:.0f} s"


def verdict_fields(found: Hindsight) -> dict[str, str]:
    """Labels and values, the verdict first."""
    fields = {"Verdict": f"{found.verdict}: {_MEANINGS[found.verdict]}", "Next": found.next_step}
    if found.tests:
        kinds = (
            counted(count, kind.replace("_c", " c").replace("_", "-"))
            for kind, count in found.test_counts.items()
        )
        fields["Tests"] = f"{', '.join(kinds)}; {found.tests_failed or 'none'} failed"
    if not math.isnan(found.rmse):
        fields["In hindsight"] = (
            f"SOC was off by about {100 * found.rmse:.1f} points RMS and "
            f"{100 * found.worst_error:+.1f} at worst, in the {percent(found.known_share, 0)} of "
            "the log that can be judged; hindsight's own error is in that"
        )
    if bms := found.bms:
        favoured = {"gauge": "favours this gauge", "bms": "favours the BMS", None: "cannot choose"}
        fields["Pack's BMS"] = (
            f"{100 * bms.mean_difference:+.1f} points from this gauge on average, "
            f"{100 * bms.widest_difference:+.1f} at most and {100 * bms.last_difference:+.1f} at "
            f"the end; hindsight {favoured[bms.favoured]}"
        )
        if bms.favoured:
            errors = sorted((100 * bms.rmse, 100 * bms.gauge_rmse))
            fields["Pack's BMS"] += f", by {errors[0]:.1f} points RMS against {errors[1]:.1f}"
    return fields


def rows_of_tests(found: Hindsight, unix_offset_s: float) -> list[tuple[str, ...]]:
    """Under TEST_HEADINGS."""
    return [
        (
            test.kind,
            moment(test.time_s, unix_offset_s),
            _range(test.soc, test.soc_low, test.soc_high),
            _range(test.hindsight_soc, test.hindsight_low, test.hindsight_high),
            percent(test.bms_soc, 0, ""),
            "passed" if test.passed else "failed",
        )
        for test in found.tests
    ]


def _range(soc: float, low: float, high: float) -> str:
    return f"{percent(soc, 0)} ({100 * low:.0f} to {100 * high:.0f})"
