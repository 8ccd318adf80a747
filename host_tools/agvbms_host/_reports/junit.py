"""Results as JUnit XML, which CI servers show as tests."""

import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from agvbms_host._format import one_line

_TAGS = {"failed": "failure", "error": "error", "skipped": "skipped"}  # any other status passed


@dataclass(frozen=True)
class Result:
    """One test. The first of `remarks` says why it did not pass."""

    name: str
    status: str
    remarks: Sequence[str]
    output: Sequence[str] = ()
    group: str = ""
    kind: str = ""  # of failure
    took_s: float = 0.0


def junit_xml(title: str, results: Sequence[Result], took_s: float) -> str:
    """One suite, in which a result's group follows the title as its class."""
    counts = Counter(result.status for result in results)
    totals = {"name": one_line(title), "tests": str(len(results)), "time": f"{took_s:.3f}"}
    totals |= {"failures": str(counts["failed"]), "errors": str(counts["error"])}
    root = ET.Element("testsuites", totals)
    suite = ET.SubElement(root, "testsuite", totals, skipped=str(counts["skipped"]))
    for result in results:
        group = one_line(f"{title}.{result.group}" if result.group else title)
        test = ET.SubElement(
            suite, "testcase", classname=group, name=result.name, time=f"{result.took_s:.3f}"
        )
        if tag := _TAGS.get(result.status):
            remarks = list(map(one_line, result.remarks))
            fault = ET.SubElement(test, tag, message=remarks[0], type=result.kind or tag)
            fault.text = "\n".join(remarks)
        ET.SubElement(test, "system-out").text = "\n".join(map(one_line, result.output))
    ET.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ET.tostring(root, "unicode")}\n'
