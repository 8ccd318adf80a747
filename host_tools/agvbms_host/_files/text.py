"""Reading a small text file, however an editor or a checkout saved it."""

import codecs
from pathlib import Path

from agvbms_host._errors import InputError


def read_text(path: Path, most_mib: int = 1) -> str:
    """The text, with plain line ends. Raises InputError."""
    try:
        with path.open("rb") as file:
            data = file.read((most_mib << 20) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if len(data) > most_mib << 20:
        raise InputError(f"{path}: is over {most_mib} MiB, too large for settings. Check the path.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            # A wrong guess is harmless: outside comments it gives a name that is not found.
            text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path}: is not text in UTF-8. Check the path, or save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
