"""Why the server will not do what it was asked."""


class NotFoundError(LookupError):
    """There is no such vehicle, mission or alert."""


class ConflictError(RuntimeError):
    """The request makes sense, but not as things stand."""


class UnavailableError(RuntimeError):
    """It cannot be stored just now. Asking again is safe."""
