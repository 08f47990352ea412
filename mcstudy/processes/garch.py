"""Returns whose volatility clusters."""

import math
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np

from mcstudy.laws._core.drawing import generator_of, shape_of
from mcstudy.laws._core.model import BELOW_ONE, POSITIVE
from mcstudy.laws.base import Law
from mcstudy.numerics.jit import Floats

_FORGOTTEN = 1e-6  # the weight of the first variance in the one that a path begins with
_LONGEST_BURN_IN = 100_000


@dataclass(frozen=True, kw_only=True)
class GARCH:
    """Generalised autoregressive conditional heteroskedasticity (GARCH) of order (1, 1).

    With independent innovations z of mean 0 and variance 1::

        X[t] = s[t]·z[t],    s[t]² = omega + arch·X[t−1]² + garch·s[t−1]²

    In a study, its estimands are those of z. Named methods fit it in two steps: the filter by the
    normal likelihood, with a constant mean, and then the law of the residuals.

    Parameters
    ----------
    omega : float
        Positive. The variance of X[t] is omega / (1 − arch − garch).
    arch, garch : float
        Each is 0 or more, and their sum is below 1.
    innovation : Law
        Any with a finite variance. The attribute is this law, standardised.

    Examples
    --------
    >>> from mcstudy.laws import Normal
    >>> from mcstudy.processes import GARCH
    >>> process = GARCH(omega=0.05, arch=0.1, garch=0.85, innovation=Normal(mu=0, sigma=2))
    >>> process.innovation
    Normal(mu=0.0, sigma=1.0)
    >>> process.rvs(1000, rng=1).shape
    (1000,)
    """

    omega: float
    arch: float
    garch: float
    innovation: Law
    # A store records this one: to standardise a law again could move its last digits.
    _given: Law = field(init=False, repr=False, compare=False)

    domains: ClassVar = {"omega": POSITIVE, "arch": BELOW_ONE, "garch": BELOW_ONE}

    def __post_init__(self) -> None:
        for name, domain in self.domains.items():
            object.__setattr__(self, name, domain.checked(f"GARCH: {name}", getattr(self, name)))
        if (total := self.arch + self.garch) >= 1:
            raise ValueError(f"GARCH: arch + garch must be below 1, not {total:g}")
        if not isinstance(law := self.innovation, Law):
            raise ValueError(
                f"GARCH: innovation must be one of mcstudy.laws with its parameters, not {law!r}"
            )
        if not math.isfinite(law.var()):
            raise ValueError(f"GARCH: {law} has no finite variance, so it cannot be standardised")
        object.__setattr__(self, "_given", law)
        object.__setattr__(self, "innovation", (law - law.mean()) / law.std())

    @property
    def params(self) -> dict[str, float]:
        """omega, arch and garch."""
        return {name: getattr(self, name) for name in self.domains}

    def rvs(
        self,
        size: Any,
        rng: Any = None,
        method: str = "auto",
        *,
        random_state: Any = None,
        **options: Any,
    ) -> Floats:
        """Draw a path, after a burn-in that forgets its start.

        Parameters
        ----------
        size : int or tuple of int
            The path's length. A shape gives several paths, with time along the last axis.
        rng, method, random_state, **options
            As for `Law.rvs`; `method` names the sampler of the innovations.
        """
        *paths, length = shape_of(size) or (1,)
        persistence = self.arch + self.garch
        burn_in = math.ceil(math.log(_FORGOTTEN, persistence)) if persistence else 0
        burn_in = min(burn_in, _LONGEST_BURN_IN)
        shape, generator = (math.prod(paths), burn_in + length), generator_of(rng, random_state)
        values = self.innovation.rvs(shape, generator, method, **options)
        for z in values:
            variances = accumulate(
                (self.arch * z[:-1] ** 2 + self.garch).tolist(),
                lambda variance, growth: self.omega + growth * variance,
                initial=self.omega / (1 - persistence),
            )
            z *= np.sqrt(list(variances))
        return np.asarray(values[:, burn_in:].reshape(*paths, length))
