"""What a store has room for."""

ESTIMATES = 10**9  # scenarios x n x estimators x parameters x replications
LABEL_LENGTH = 200  # characters in the name of a scenario, an estimator or a parameter
TEXT_BYTES = 256  # of a message, in UTF-8


def encoded(text: str) -> bytes:
    """A message as it is stored. One that is too long is cut between characters, and says so."""
    data = text.encode(errors="backslashreplace")  # lone surrogates are not UTF-8
    if len(data) <= TEXT_BYTES:
        return data
    return data[: TEXT_BYTES - 3].decode(errors="ignore").encode() + b"..."
