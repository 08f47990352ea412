"""What a store has room for."""

import math

from mcstudy.study.errors import TooLarge

ESTIMATES = 10**9  # scenarios x n x estimators x (parameters + outputs) x replications
CELL_ESTIMATES = 10**8  # of one scenario and n, which the driver summarizes in memory
FIRST_SAMPLES = 20  # an estimator that fails on all of them stops the run
LABEL_LENGTH = 200  # characters in the name of a scenario, an estimator or a parameter
TEXT_BYTES = 256  # of a message, in UTF-8


def check_size(scenarios: int, n: int, *cell: int, advice: str = "") -> None:
    """`cell` is the numbers of estimators, of parameters and outputs, and of replications."""
    for size, limit, where in (
        (scenarios * n * math.prod(cell), ESTIMATES, "(scenarios x n x "),
        (math.prod(cell), CELL_ESTIMATES, "for each scenario and n ("),
    ):
        if size > limit:
            raise TooLarge(
                f"the study has {size:,} estimates {where}estimators x parameters, scores and "
                f"extra outputs x replications), and the limit is {limit:,}.{advice}"
            )


def encoded(text: str) -> bytes:
    """A message as it is stored. One that is too long is cut between characters, and says so."""
    data = text.encode(errors="backslashreplace")  # lone surrogates are not UTF-8
    if len(data) <= TEXT_BYTES:
        return data
    return data[: TEXT_BYTES - 3].decode(errors="ignore").encode() + b"..."
