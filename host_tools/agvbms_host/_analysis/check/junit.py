"""The results as JUnit XML, which CI servers show as tests."""

import xml.etree.ElementTree as ET
from collections.abc import Sequence

from agvbms_host._analysis.check.overview import HEADINGS, cells
from agvbms_host._analysis.check.running import Run
from agvbms_host._format import one_line


def junit_xml(title: str, runs: Sequence[Run]) -> str:
    """One test for each run, grouped by runtime."""
    statuses = [run.status for run in runs]
    totals = {
        "name": one_line(title),
        "tests": str(len(runs)),
        "failures": str(statuses.count("failed")),
        "errors": str(statuses.count("error")),
        "time": f"{sum(run.took_s for run in runs):.3f}",
    }
    root = ET.Element("testsuites", totals)
    suite = ET.SubElement(root, "testsuite", totals, skipped="0")
    for run in runs:
        test = ET.SubElement(
            suite,
            "testcase",
            classname=f"{one_line(title)}.{run.runtime}",
            name=run.case.name,
            time=f"{run.took_s:.3f}",
        )
        if run.error or run.findings:
            remarks = run.remarks()
            tag, kind = ("error", "error") if run.error else ("failure", run.findings[0].limit)
            ET.SubElement(test, tag, message=remarks[0], type=kind).text = "\n".join(remarks)
        lines = [f"{one}: {text}" for one, text in zip(HEADINGS, cells(run), strict=True) if text]
        ET.SubElement(test, "system-out").text = "\n".join(
            [one_line(f"Log: {run.case.log}"), *lines]
        )
    ET.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ET.tostring(root, "unicode")}\n'
