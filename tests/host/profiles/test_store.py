import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms_host._errors import InputError
from agvbms_host._profiles.store import (
    format_document,
    read_document,
    resolve_profile,
    write_document,
)

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e30, 1e30) | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4),
    max_leaves=15,
)


@given(st.dictionaries(st.text(), JSON, max_size=4))
def test_a_written_document_reads_back_the_same(document):
    text = format_document(document)
    assert text.isascii()
    assert json.loads(text) == document


def test_a_table_has_a_row_on_each_line_and_unknown_is_null():
    text = format_document({"table": np.array([[1.0, 2.0], [3.0, np.nan]])})
    assert text == '{\n "table": [\n  [1.0,2.0],\n  [3.0,null]\n ]\n}\n'


def test_a_file_wins_over_the_built_in_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_document("a123-lfp", read_document("a123-lfp") | {"name": "ours"})
    assert resolve_profile("a123-lfp").name == "ours"


@pytest.mark.parametrize(
    ("given_name", "expected"),
    [
        ("panasonic", "did you mean panasonic-18650pf"),
        ("lg-18650hg3", "did you mean lg-18650hg2"),
        ("missing.json", "`agvbms profiles` lists"),
        ("x" * 5000, "no such file"),
        (".", "is a folder"),
    ],
    ids=lambda text: text[:20],
)
def test_an_unknown_profile_gets_a_remedy(given_name, expected):
    with pytest.raises(InputError, match=expected):
        resolve_profile(given_name)
