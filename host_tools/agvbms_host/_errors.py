"""The failures that a user can act on."""


class InputError(ValueError):
    """Bad usage or input. The message names the file, the place and the remedy."""


class ToolError(RuntimeError):
    """An outside program, device or service is missing or has failed."""
