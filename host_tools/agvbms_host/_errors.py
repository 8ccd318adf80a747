"""The failures that a user can act on."""


class InputError(ValueError):
    """Bad usage or input. The message names the file, the place and the remedy."""


class ToolError(RuntimeError):
    """An outside program, device or service is missing or has failed."""


class LogWarning(UserWarning):
    """Rows of a log were dropped or blanked, or its readings look wrong."""
