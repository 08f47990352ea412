"""How far a fitted law is from the true one. The engine measures it; no estimator sees it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcstudy.api import models
from mcstudy.api.targets import FittedLaw, Targets
from mcstudy.protocols import Estimate


@dataclass(frozen=True)
class LawDistance:
    hellinger: Any
    family: Any  # that of the reported parameters, if there are any
    convention: str
    fixed: Mapping[str, float]

    def __call__(self, answer: Estimate) -> float:
        """NaN if the answer is no law."""
        law = answer.law if isinstance(answer, FittedLaw) else self._law(answer.params)
        return self.hellinger(law) if hasattr(law, "logpdf") else math.nan

    def _law(self, estimates: Mapping[str, float]) -> Any:
        """From estimates of all the free parameters, as a store holds them."""
        from mcstudy.laws.conventions import from_convention, paper_domains

        if self.family is None or (self.fixed and self.convention != "massing"):
            return None
        values = {**self.fixed, **estimates}
        try:
            names = paper_domains(self.family, self.convention)
            return from_convention(self.family, self.convention, {p: values[p] for p in names})
        except (KeyError, ValueError):
            return None


def law_distance(model: Any, targets: Targets, fixed: Mapping[str, float]) -> LawDistance | None:
    """None unless the model is one of our laws."""
    if not (models.is_ours(model) and hasattr(law := models.bare(model), "logpdf")):
        return None
    from mcstudy.laws._core.hellinger import Hellinger

    family = type(law) if targets.with_parameters else None
    return LawDistance(Hellinger(law), family, targets.convention, fixed)
