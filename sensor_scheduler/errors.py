"""The errors that callers are meant to catch."""


class InputError(ValueError):
    """A document, file or argument is refused. The message says where, and why."""


class SolverUnavailableError(RuntimeError):
    """A solver's package or licence is missing, or the problem is too large for it."""
