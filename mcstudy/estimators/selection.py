"""The choice among families by an information criterion."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from mcstudy._validation import check, one_or_several
from mcstudy.estimators.fitting import fit
from mcstudy.estimators.methods import DEFAULTS
from mcstudy.estimators.result import Fit


class Choice(NamedTuple):
    best: Fit
    outputs: dict[str, float]
    message: str


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What `select` returns. A study records it as it does a `Method`."""

    families: tuple[Any, ...]
    by: str

    name: ClassVar = "select"
    revision: ClassVar = DEFAULTS["mle"].revision
    has_prior: ClassVar = False
    maximises_likelihood: ClassVar = False  # over no one family, so it has no profile

    @property
    def options(self) -> dict[str, Any]:
        return {"families": self.families, "by": self.by}

    def choose(self, x: Any, fixed: Mapping[str, float]) -> Choice:
        """Raises ValueError if no candidate has a maximum."""
        fits, faults = {}, []
        for family in self.families:
            try:
                result = fit(x, family, fixed={p: fixed[p] for p in fixed if p in family.domains})
            except (ValueError, ArithmeticError, RuntimeError) as error:
                faults.append(f"{family.__name__} ({error})")
                continue
            if result.status.converged:
                fits[family] = result
            else:  # an unbounded likelihood would win every time
                faults.append(f"{family.__name__} ({result.status})")
        if not fits:
            raise ValueError(f"every candidate failed: {', '.join(faults)}")
        best = min(fits, key=lambda family: getattr(fits[family], self.by))
        outputs = {f"chose_{x.__name__}": float(x is best) for x in self.families}
        outputs["candidates_failed"] = float(len(faults))
        message = f"chosen without {', '.join(faults)}" if faults else ""
        return Choice(fits[best], outputs, message)


def select(families: Iterable[Any], by: str = "bic") -> Selection:
    """A study's estimator that fits several families by mle, and reports the best one's estimands.

    Its extra outputs are `chose_FAMILY`, whose mean is how often that family is chosen, and
    `candidates_failed`. A candidate without a maximum is left out, and named in the fit's message.
    The intervals take the choice as given.

    Parameters
    ----------
    families : list
        Two or more: classes of laws, their names in configs, or SciPy's distributions.
    by : {"bic", "aic"}
        The criterion. A tie goes to the earlier family.

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.estimators import select
    >>> from mcstudy.laws import Normal, StudentT
    >>> study = mcstudy.Study(
    ...     scenarios={"t": StudentT(nu=3, mu=0, sigma=1)},
    ...     n=500,
    ...     estimators={"bic": select([Normal, StudentT])},
    ...     replications=10,
    ... )
    >>> study.replay(0)["bic"].extra
    {'chose_Normal': 0.0, 'chose_StudentT': 1.0, 'candidates_failed': 0.0}
    """
    if len(listed := tuple(one_or_several(families))) < 2:
        raise ValueError(f"select needs a list of two families or more, not {families!r}")
    return Selection(families=listed, by=check.choice("by", by, ("bic", "aic")))
