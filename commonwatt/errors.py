"""The two ways a command can end badly. Each carries one message for the user, and no traceback."""


class CommonwattError(Exception):
    """The work failed although the input was sound. Exit status 1."""


class InputError(CommonwattError, ValueError):
    """Bad input. The message names the file, line or key, the cause and the remedy. Exit status 2."""
