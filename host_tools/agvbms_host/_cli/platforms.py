"""What a command needs of the operating system."""

from agvbms_host._errors import InputError


def require_posix(name: str, instead: str) -> None:
    """Raise InputError on a system, such as Windows, that has no terminals and locks of POSIX."""
    try:
        import fcntl  # noqa: F401
        import termios  # noqa: F401
        from select import poll  # noqa: F401
    except ImportError as error:
        message = f"`agvbms {name}` needs Linux or another POSIX system. {instead}"
        raise InputError(message) from error
