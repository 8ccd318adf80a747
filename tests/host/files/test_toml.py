"""What every file of settings shares."""

import pytest

from agvbms_host._errors import InputError
from agvbms_host._files.toml import read_toml


def test_a_file_that_cannot_be_read_is_not_called_bad_toml(tmp_path):
    with pytest.raises(InputError) as refusal:
        read_toml(tmp_path / "none.toml", 1)
    assert str(refusal.value).startswith(f"{tmp_path / 'none.toml'}: cannot be read")
