"""The one error that users are meant to see."""


class RtbeamError(Exception):
    """A fault that the user can mend. The message is one line: the cause, then the remedy."""
