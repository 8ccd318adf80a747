"""What the main loop asks of whatever carries its messages."""

from agvbms._typing import Message


class Link:
    """No method but `close` may wait for the far end."""

    problems: tuple[str, ...] = ()  # the names of what is wrong now
    reason = ""  # why, for a person

    def send(self, message: Message) -> None:
        """Take a message."""
        raise NotImplementedError

    def poll(self) -> None:
        """Do a few milliseconds of whatever is due. Called after every sample."""

    def close(self) -> None:
        """Deliver what can be, and let go."""
