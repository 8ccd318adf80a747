"""The two folders on a board, of which main.py runs one while the other is written."""

import re

SLOTS = ("agvbms-a", "agvbms-b")
BOOT_MARK = "# agvbms boot 1, slot "  # later releases find the slot in use by this line


def slot_in_use(main_py: bytes) -> str | None:
    """The slot that a main.py runs; None if it is not ours."""
    found = re.match(f"{BOOT_MARK}({'|'.join(SLOTS)})\\b".encode(), main_py)
    return found[1].decode() if found else None
