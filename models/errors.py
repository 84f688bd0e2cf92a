"""The error for input that a user can mend."""


class InputError(ValueError):
    """Bad input. The message is one line: the file, the place, the cause and, where there is one, the cure."""
