"""A part of a study: one of several even shares of its fits, for a job that runs by itself."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mcstudy.study.errors import StudyError, check


class Part(NamedTuple):
    number: int  # from 1
    of: int

    @classmethod
    def parse(cls, given: Any) -> Part:
        """From `(3, 10)`, or a config's `3/10`."""
        try:
            number, of = map(int, given.split("/")) if isinstance(given, str) else given
        except (TypeError, ValueError):
            raise StudyError(
                f"part must be written as 3/10, or in Python (3, 10), not {given!r}."
            ) from None
        number, of = check.whole("a part's number", number, 1), check.whole("parts", of, 1)
        if number > of:
            raise StudyError(f"there is no part {number} of {of}: they run from 1 to {of}.")
        return cls(number, of)

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    def shares(
        self, sizes: Mapping[str, Iterable[int]], replications: int
    ) -> dict[tuple[str, int], range]:
        """Its replications of each scenario and n. `sizes` has the n of each scenario.

        Every part gets a stretch of every cell, so the shares are even whatever the cells cost.
        What is left over is dealt round, to cells in the order of n: neighbours cost about alike.
        """
        each, rest = divmod(replications, self.of)

        def start(parts: int, dealt: int) -> int:
            """After so many parts, if those from `dealt` on, in a circle, get one more."""
            end = dealt + rest
            more = max(min(parts, end) - dealt, 0) + min(parts, max(end - self.of, 0))
            return parts * each + more

        shares = {}
        for k, (n, scenario) in enumerate(sorted((n, s) for s, own in sizes.items() for n in own)):
            dealt = k * rest % self.of
            shares[scenario, n] = range(start(self.number - 1, dealt), start(self.number, dealt))
        return shares
