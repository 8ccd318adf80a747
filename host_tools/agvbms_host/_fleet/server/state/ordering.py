"""Which of two messages from one vehicle is the newer.

No one mark can be trusted: a sequence wraps or is corrupted, a clock is set back, a vehicle uses
the same boot number at every start. Where the marks disagree the answer is `unclear`, and the
message is kept as a dispute: a start must suit it too, until one of the two streams goes on.
"""

from collections.abc import Collection
from typing import Literal

from agvbms_host._fleet.server.state.report import Report

Verdict = Literal["newer", "older", "unclear"]
Dispute = tuple[Report, Report]  # the first and the latest of a stream of unclear messages

_SLACK_S = 5.0  # between a clock and an uptime, which may be in whole seconds
_GAUGE_LEAD_S = 5.0  # a gauge outranks a robot's own figure that is no newer than this
_FASTEST_STATES_PER_S = 10
_LEAST_PACED_S = 1.5
_MOST_DISPUTES = 4


def compare(report: Report, last: Report, past_boots: Collection[str], stale_s: float) -> Verdict:
    """`past_boots` are those of its gauge that another has followed."""
    if report.is_live:
        return "newer"
    if report.source != last.source:  # by two clocks, so one that lags may only be slow
        lag_s = min(last.time_s, report.received_s) - report.time_s
        return "newer" if lag_s <= _GAUGE_LEAD_S else "unclear" if lag_s < stale_s else "older"
    if report.source == "vda5050":
        return _compare_states(report, last)
    # Two stamps that are both ahead of the server still agree with each other.
    is_stamped = report.has_clock or None not in (report.stamp_s, last.stamp_s)
    is_dated = is_stamped and report.has_clock == last.has_clock
    later_s = _later_s(report, last)
    if report.boot == last.boot:
        return _compare_within_boot(report, last, later_s)
    if is_dated and later_s > (report.uptime_s or 0.0) - _SLACK_S and later_s > 0:
        return "newer"  # it started after the other was sent
    if report.boot in past_boots:
        return "older" if is_dated and later_s <= 0 else "unclear"
    if not is_dated or later_s >= 0:
        return "newer"
    # Either a start with the clock behind, or the backlog of a boot that we missed.
    started_later = later_s >= (report.uptime_s or 0.0) - (last.uptime_s or 0.0)
    is_fresh = report.received_s - report.time_s <= stale_s
    return "newer" if started_later and is_fresh else "unclear"


def dispute(disputes: list[Dispute], report: Report, verdict: Verdict, stale_s: float) -> bool:
    """Add one that is not surely newer. True if its stream keeps time, and so prevails."""
    first = report
    for earlier, latest in disputes:
        if latest.source == report.source and compare(report, latest, (), stale_s) == "newer":
            disputes.remove((earlier, latest))
            first = earlier if _keeps_time(report, earlier) else report
            if report.received_s - first.received_s >= _LEAST_PACED_S:
                return True
            break
    else:
        if verdict == "older":
            return False
    disputes[:] = [*disputes[1 - _MOST_DISPUTES :], (first, report)]
    return False


def settle(disputes: list[Dispute], report: Report, last: Report, stale_s: float) -> None:
    """`report` has followed `last`. If it came late itself, it may be older than a dispute."""
    is_current = report.is_live or _keeps_time(report, last)

    def stands(latest: Report) -> bool:
        is_recent = report.received_s - latest.received_s <= stale_s
        if latest.source != report.source:
            return is_recent
        return not is_current and (is_recent or _later_s(latest, report) > 0)

    disputes[:] = [(first, latest) for first, latest in disputes if stands(latest)]


def _keeps_time(report: Report, earlier: Report) -> bool:
    """Whether they came as far apart as they were sent: a stream does, and a backlog does not."""
    waited_s, sent_s = report.received_s - earlier.received_s, _later_s(report, earlier)
    if report.stamp_s is None:
        sent_s = (report.uptime_s or 0.0) - (earlier.uptime_s or 0.0)
    return abs(sent_s - waited_s) <= 1 + min(waited_s / 10, _SLACK_S)


def _later_s(report: Report, last: Report) -> float:
    """By the vehicle's own clock, which the server's may have jumped against. 0 without one."""
    last_s = last.time_s if last.stamp_s is None and last.has_clock else last.stamp_s
    return 0.0 if report.stamp_s is None or last_s is None else report.stamp_s - last_s


def _compare_within_boot(report: Report, last: Report, later_s: float) -> Verdict:
    counted = report.sequence - last.sequence
    up_s = 0.0 if last.uptime_s is None else (report.uptime_s or 0.0) - last.uptime_s
    if min(counted, up_s, later_s) >= 0:
        return "newer" if max(counted, up_s, later_s) > 0 else "unclear"
    if report.stamp_s is None or last.stamp_s is None:
        return "newer" if up_s > 0 and counted == 0 else "unclear"
    if not up_s:
        return "newer" if later_s > 0 else "older" if counted < 0 else "unclear"
    if abs(later_s - up_s) <= _SLACK_S:  # clock and uptime agree, whatever the sequence says
        return "newer" if up_s > 0 else "older"
    if report.has_clock and later_s > max((report.uptime_s or 0.0) - _SLACK_S, 0.0):
        return "newer"  # it started again under the same number
    was_up_s = last.uptime_s or 0.0
    if min(counted, up_s) > 0 and not (last.has_clock and -later_s > was_up_s - _SLACK_S):
        return "newer"  # its clock was set back
    return "newer" if min(counted, later_s) > 0 and report.has_clock else "unclear"


def _compare_states(report: Report, last: Report) -> Verdict:
    counted, later_s = report.sequence - last.sequence, _later_s(report, last)
    if later_s > 0:
        is_sound = report.has_clock or _keeps_time(report, last)
        return "newer" if counted >= 0 or is_sound else "unclear"
    if counted > 0:
        waited_s = max(report.received_s - last.received_s, 0.0)
        is_next = counted <= _FASTEST_STATES_PER_S * (1 + waited_s)
        was_corrected = is_next and report.has_clock and not last.has_clock
        return "newer" if later_s == 0 or was_corrected else "unclear"
    # A vehicle that starts again counts from 0, perhaps with its clock behind.
    could_be_late = -counted <= _FASTEST_STATES_PER_S * (1 - later_s)
    return "older" if could_be_late and report.sequence else "unclear"
