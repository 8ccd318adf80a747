"""A profile that an editor has saved again is the same profile, or is refused with the cause."""

import json

import pytest

import agvbms_host
from agvbms_host._profiles.store import builtin_path

TEXT = builtin_path("nasa-b0005").read_text("utf-8")
DOCUMENT = json.loads(TEXT)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        f"\n\n{TEXT}\n\n".encode(),
        json.dumps(DOCUMENT, indent="\t", sort_keys=True).encode(),
    ],
    ids=["byte-order mark", "CRLF", "CR", "empty lines", "tabs and sorted keys"],
)
def test_harmless_savings_give_the_same_profile(tmp_path, content):
    (path := tmp_path / "pack.json").write_bytes(content)
    assert agvbms_host.load_profile(path).document == DOCUMENT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.encode("utf-16"), "UTF-16"),
        (f"My pack\n{TEXT}".encode(), "line 1"),
        (TEXT.replace(".", ",").encode(), "not valid JSON.*line"),
        (TEXT.replace('"capacity_ah"', '"Capacity_Ah"').encode(), "capacity_ah"),
    ],
    ids=["UTF-16", "title", "decimal commas", "letter case"],
)
def test_other_savings_are_refused_with_the_cause(tmp_path, content, cause):
    (path := tmp_path / "pack.json").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        agvbms_host.load_profile(path)
