"""The errors that Upwave raises on purpose."""


class UpwaveError(Exception):
    """A failure that its message explains in full. The command exits with status 1."""


class InputError(UpwaveError, ValueError):
    """A fault in the user's input: the message has the place, the cause and the cure.

    The command exits with status 2.
    """
