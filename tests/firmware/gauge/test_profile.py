"""The loader, and its JSON reader."""

import copy
import io
import json
import math
from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms import Profile, ProfileError, load_profile
from agvbms._json_stream import read_json
from agvbms._numba import to_record
from agvbms._profile import MAX_PROFILE_BYTES

ABSENT = object()


@pytest.fixture
def refusal(tmp_path):
    def load(content):
        path = tmp_path / "pack.json"
        path.write_bytes(content)
        with pytest.raises(ProfileError) as caught:
            load_profile(path)
        message = str(caught.value)
        assert message.startswith(f"{path}: ")
        assert "\n" not in message
        return message

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_file_gives_what_its_document_gives(document, profile, tmp_path, encoding):
    path = tmp_path / "pack.json"
    text = json.dumps(
        document | {"name": "Kühlhaus", "added_later": 1}, indent=1, ensure_ascii=False
    )
    path.write_text(text, encoding=encoding, newline="\r\n")
    loaded = load_profile(path)
    assert (loaded.name, loaded.chemistry, loaded.step_s) == ("Kühlhaus", "nmc", 1.0)
    assert to_record(loaded._parameters).tobytes() == to_record(profile._parameters).tobytes()


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("format", "other", "not a profile"),
        ("format_version", 2, "Upgrade agvbms"),
        ("format_version", "1", "format_version must be a whole number"),
        ("format_version", 0, "format_version must be at least 1"),
        ("illustrative", 0, "illustrative must be true or false"),
        ("ekf", ABSENT, "ekf is missing"),
        ("ekf", [], "ekf must be an object"),
        ("pack.min_v", ABSENT, "pack.min_v is missing"),
        ("pack.min_v", None, "pack.min_v must be a finite number"),
        ("pack.min_v", True, "pack.min_v must be a finite number"),
        ("pack.min_v", math.nan, "pack.min_v must be a finite number"),
        ("pack.min_v", 10**400, "pack.min_v must be a finite number"),
        ("pack.cells_series", 2**31, "pack.cells_series must be a whole number"),
        ("pack.capacity_ah", 0, "in section pack, capacity_ah"),
        ("qb.error_v", [0.1] * 9, "qb.error_v has 9 numbers"),
        ("qb.error_v", [0.1] * 11, "qb.error_v has 11 numbers"),
        ("qb.error_v", [0.1] * 9 + [1e39], "qb.error_v[9] must be a finite number"),
        ("qb.error_v", [0.1] * 9 + ["0.1"], "qb.error_v[9] must be a finite number"),
        ("qb.error_v", 0.1, "qb.error_v must be a list"),
        ("qb.shape", [[1] * 4, [1] * 3, [1] * 2], "qb.shape must have rows of one length"),
        ("qb.ocv_v", [25.0] * 51, "ocv_v must rise strictly"),
        ("qb.soc_gain_per_v", 50, "unstable"),
        ("qb.temperature.factor", [0] * 10, "temperature.factor must be positive"),
        ("ekf.voltage_sigma_v", 0, "voltage_sigma_v must be positive"),
        ("model.ocv_v", [25.0, 26.0], "does not fit the other tables"),
        ("model.branch2_ohm", [0.01, 0.01], "does not fit the other tables"),
    ],
    ids=lambda value: "absent" if value is ABSENT else str(value)[:24],
)
def test_damage_is_named_by_key(document, refusal, key, value, words):
    damaged = section = copy.deepcopy(document)
    *parents, name = key.split(".")
    for parent in parents:
        section = section[parent]
    if value is ABSENT:
        del section[name]
    else:
        section[name] = value
    assert words in refusal(json.dumps(damaged).encode())
    with pytest.raises(ProfileError) as caught:
        Profile(damaged)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "where the file ends"),
        (b'{\n"format": "agvbms-pro', "line 2, where the file ends"),
        (b"time_s,current_a\n0,1\n", "not valid JSON"),
        (bytes(range(253, -1, -1)), "not valid JSON"),
        (b"{} {}", "the end of the file"),
        (b"[1, 2]", "not a profile"),
        (b"[" * 100_000, "less nesting"),
        (b" " * (MAX_PROFILE_BYTES + 1), "larger than a profile can be"),
    ],
    ids=range(8),
)
def test_other_files_are_refused(refusal, content, words):
    assert words in refusal(content)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    for path in (tmp_path / "absent.json", tmp_path):
        with pytest.raises(ProfileError, match="cannot be read"):
            load_profile(path)


def unpacked(value):
    if isinstance(value, dict):
        return {key: unpacked(item) for key, item in value.items()}
    return [unpacked(item) for item in value] if isinstance(value, list | array) else value


json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**24), 2**24)
    | st.floats(width=32, allow_nan=False)
    | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=10,
)


@given(json_values, json_values, st.booleans(), st.sampled_from([None, 2]))
def test_the_reader_agrees_with_the_json_module(kept, dropped, ascii_only, indent):
    text = json.dumps({"fit": dropped, "kept": kept}, ensure_ascii=ascii_only, indent=indent)
    assert unpacked(read_json(io.BytesIO(text.encode()), "fit")) == {"kept": kept}


def test_numbers_are_packed_as_they_are_read():
    numbers = read_json(io.BytesIO(b"[1, 0.1]"), "fit")
    assert numbers == array("f", [1, np.float32(0.1)])
