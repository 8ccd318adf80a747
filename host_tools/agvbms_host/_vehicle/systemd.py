"""Running under systemd: a unit for this installation, and the notifications that it expects."""

import os
import socket
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from agvbms_host._errors import InputError

_STATE_ROOT = Path("/var/lib")
_UNIT = """\
[Unit]
Description={description}
# It does not wait for the network: what it cannot send yet, it keeps.
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={command}
User={user}
Restart=always
RestartSec=5
WatchdogSec=30
{settings}NoNewPrivileges=yes
ProtectSystem=full
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectControlGroups=yes

[Install]
WantedBy=multi-user.target"""
_COMPILING = """\
# The first start after an upgrade compiles the gauge.
TimeoutStartSec=600
CacheDirectory=agvbms
Environment=NUMBA_CACHE_DIR=/var/cache/agvbms
"""


class Notifier:
    """Speaks sd_notify(3) if systemd started us, and otherwise does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address

    def notify(self, text: str) -> None:
        """Send assignments such as READY=1."""
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)

    def feed(self) -> None:
        """Keep the watchdog off."""
        self.notify("WATCHDOG=1")


def unit_text(
    description: str,
    arguments: Sequence[str],
    folders: Iterable[Path] = (),
    *,
    low_port: bool = False,
) -> str:
    """A unit that runs `agvbms ARGUMENTS` with this Python, as this user, writing to `folders`."""
    import pwd

    lines = [_COMPILING] if arguments[0] == "run" else []
    lines += ["AmbientCapabilities=CAP_NET_BIND_SERVICE\n"] * low_port
    for folder in (Path(os.path.normpath(folder)) for folder in folders):
        plain = str(folder).replace("/", "").replace("-", "").replace("_", "").isalnum()
        if plain and _STATE_ROOT in folder.parents:  # systemd makes these, for the user
            lines.append(f"StateDirectory={folder.relative_to(_STATE_ROOT)}\n")
        else:
            lines.append(f"ReadWritePaths={_quoted(f'-{folder}')}\n")
    # Only a command's arguments have their variables expanded.
    words = [_quoted(word).replace("$", "$$") for word in ("-m", "agvbms_host", *arguments)]
    try:
        user = os.environ.get("SUDO_USER") or pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        user = str(os.getuid())
    return _UNIT.format(
        description=description,
        command=" ".join([_quoted(sys.executable), *words]),
        user=_quoted(user),
        settings="".join(lines),
    )


def _quoted(word: str) -> str:
    """One word of a unit file, by systemd.syntax(7)."""
    if not word.isprintable():
        raise InputError(f"{word!r}: a unit file cannot hold this name. Rename it.")
    escaped = word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{escaped}"' if any(sign in word for sign in " \"'\\;") else escaped
