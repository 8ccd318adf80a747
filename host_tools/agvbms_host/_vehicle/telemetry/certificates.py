"""Certificates and keys in the form that every board's TLS reads."""

import base64
import binascii
import re
from pathlib import Path

from agvbms_host._errors import InputError

_LARGEST_BYTES = 1 << 20
_PEM = re.compile(rb"-----BEGIN ([A-Z ]*(?:CERTIFICATE|PRIVATE KEY))-----([^-]*)-----END \1-----")


def for_board(path: Path | str) -> bytes:
    """The DER of the one certificate or key in a PEM file."""
    try:
        with Path(path).open("rb") as file:
            text = file.read(_LARGEST_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if b"ENCRYPTED" in text:
        raise InputError(
            f"{path}: the key is encrypted, and a board cannot ask for its password. "
            "Write a plain copy with `openssl pkey`."
        )
    blocks = _PEM.findall(text)
    if len(blocks) != 1:
        raise InputError(
            f"{path}: holds {len(blocks)} certificates or keys in PEM form, and a board takes "
            "exactly one from each file. Put that one in a file of its own."
        )
    try:
        return base64.b64decode(b"".join(blocks[0][1].split()), validate=True)
    except binascii.Error as error:
        raise InputError(f"{path}: is damaged. Copy it again from where it was made.") from error
