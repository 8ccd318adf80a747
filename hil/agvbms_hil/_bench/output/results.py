"""What a run leaves behind, and what the user is told."""

from contextlib import suppress
from dataclasses import asdict

import typer

from agvbms_hil._bench.output.page import html_page
from agvbms_hil._bench.output.verdict import Check, exit_status
from agvbms_hil._bench.run.recorder import Recorder
from agvbms_hil._bench.run.run_manifest import JUNIT_FILE, PAGE_FILE, Record
from agvbms_hil._instruments.switching_off import alarm
from agvbms_host._cli import console
from agvbms_host._files.atomic import write_text
from agvbms_host._reports.junit import Result, junit_xml


def write_results(record: Record, recorder: Recorder, checks: list[Check]) -> None:
    """Add the verdict to the record, and write the JUnit file and the page."""
    document, folder = record.document, record.folder
    timing = document["set_points"]
    if timing["on_time"] < 0.99 * timing["count"]:
        late = timing["count"] - timing["on_time"]
        record.notes.append(f"{late} of {timing['count']} set-points were over 50 ms late")
    if retries := document["retries"]:
        record.notes.append(f"{len(retries)} exchange(s) were repeated: {retries[0]['message']}")
    document["checks"] = [asdict(check) for check in checks]
    document["passed"] = not exit_status(record, checks)
    tests = [Result(one.name, one.status, [one.detail], [one.detail]) for one in checks]
    xml = junit_xml(document["title"], tests, document["ending"]["time_s"])
    record.attempt(lambda: write_text(folder / JUNIT_FILE, xml))
    record.attempt(lambda: write_text(folder / PAGE_FILE, html_page(document, recorder.columns())))


def tell(record: Record, as_json: bool) -> None:
    """Print the verdict, and exit with its status. The alarm, if any, is the last thing seen."""
    document = record.document
    checks = [Check(**check) for check in document["checks"]]
    status = exit_status(record, checks)
    with suppress(OSError):  # the terminal may be gone, and the status must still be right
        record.tell_notes()
        if as_json:
            console.print_json(document)
        else:
            where = " (simulated)" * document["simulated"]
            console.result(f"{'FAILED' if status else 'Passed'}: {document['title']}{where}")
            console.print_fields({one.name: f"{one.status:<7}  {one.detail}" for one in checks})
            console.result(f"Results are in {record.folder}")
    with suppress(OSError):
        for problem in (*(one.detail for one in checks if one.status == "error"), *record.failures):
            console.error(problem)
        if record.unconfirmed_off:
            console.message(alarm(record.unconfirmed_off))
    if status:
        raise typer.Exit(status)
