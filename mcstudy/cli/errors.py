"""The endings of a command, other than a user's mistake."""


class Failed(Exception):
    """A command ran, and found a failure that is not a mistake in the command. Exits with 1."""
