"""The one error that the command and the service show to their users."""


class InputError(Exception):
    """Something the user can mend. The message names the cause and the remedy."""
