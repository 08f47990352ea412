"""The farthest tails of tempered and of stable laws, which inversion does not reach."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import digamma

from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.exponent import Exponent
from mcstudy.numerics.jit import Floats

# The farthest tails of a tempered law, where a saddle point is lost in rounding.

_FAR_TEMPERED = 1e16  # from this −log f on, per unit of weight, all but its first term is rounding


class LightTails(Inversion):
    """−log f and −log P(tail) are rate·|x − mean|, or z²/2 for a normal law."""

    def _decay(self, x: Floats) -> tuple[Floats, np.ndarray]:
        """That first term, and where it is all that counts."""
        exponent = Exponent.from_rows(self.values[:, 0].tolist())
        distance = x - self.centre
        with np.errstate(over="ignore", invalid="ignore"):
            if all(term.alpha == 2 for term in exponent.terms):
                decay = (distance / np.sqrt(2 * exponent.cumulants(2)[-1])) ** 2
                return decay, decay > _FAR_TEMPERED
            rates = np.where(distance > 0, self.strip[1], self.strip[0])
            decay, weight = rates * distance, sum(abs(term.weight) for term in exponent.terms)
            return decay, np.isfinite(rates) & (decay > _FAR_TEMPERED * max(weight, 1))

    def _with_limits(self, near: Callable[[Floats], Floats], x: Floats, upper: float) -> Floats:
        """`upper` is the sign of the result far to the right."""
        try:
            return near(x)
        except FloatingPointError:
            decay, far = self._decay(x)
            if not far.any():
                raise
        values = np.where(x > self.centre, upper * decay, -decay)
        if not far.all():
            values[~far] = near(x[~far])
        return values

    def log_density(self, x: Floats) -> Floats:
        return self._with_limits(super().log_density, x, -1.0)

    def log_odds(self, x: Floats) -> Floats:
        return self._with_limits(super().log_odds, x, 1.0)


# The far tails of a stable law, where the first term of its series is exact to rounding.

_FAR_STABLE = 30.0  # from −log P(tail) of about this; the next term is smaller by exp(−30)


class PowerTails(LightTails):
    """P(±Z > z) = (1 ± beta) · Γ(alpha) · sin(π·alpha/2)/π · z^(−alpha)."""

    def __init__(self, jets: Floats, alpha: float, beta: float, sigma: float, mu: float) -> None:
        super().__init__(jets)
        self._alpha, self._beta, self._sigma = alpha, beta, sigma
        # Nearer to alpha = 1 this shift cancels against the next term.
        self._origin = mu - (beta * sigma * math.tan(math.pi * alpha / 2) if alpha > 1.2 else 0.0)
        self._factor = math.gamma(alpha) * math.sin(math.pi * (1 - alpha / 2)) / math.pi

    def _log_mass(self, signs: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log((1 + self._beta * signs) * self._factor)

    def _joined(
        self, near: Callable[[Floats], Floats], far: Callable[[Floats, Floats], Floats], x: Floats
    ) -> Floats:
        """`far` gets the side and the log of the standardised distance."""
        distance = x - self._origin
        beyond = np.abs(distance) > self._sigma * math.exp(_FAR_STABLE / self._alpha)
        if beyond.any():
            beyond &= self._log_mass(np.sign(distance)) > -np.inf
        if not beyond.any():
            return near(x)
        distance = distance[beyond]
        outer = far(np.sign(distance), np.log(np.abs(distance)) - math.log(self._sigma))
        values = np.empty((x.size, *outer.shape[1:]))
        values[beyond] = outer
        if not beyond.all():
            values[~beyond] = near(x[~beyond])
        return values

    def log_density(self, x: Floats) -> Floats:
        def far(signs: Floats, log_z: Floats) -> Floats:
            level = self._log_mass(signs) + math.log(self._alpha / self._sigma)
            return level - (1 + self._alpha) * log_z

        return self._joined(super().log_density, far, x)

    def log_odds(self, x: Floats) -> Floats:
        def far(signs: Floats, log_z: Floats) -> Floats:
            return signs * (self._alpha * log_z - self._log_mass(signs))

        return self._joined(super().log_odds, far, x)

    def score(self, x: Floats) -> Floats:
        def far(signs: Floats, log_z: Floats) -> Floats:
            alpha, sigma = self._alpha, self._sigma
            by_alpha = digamma(alpha + 1) + math.pi / 2 / math.tan(math.pi * alpha / 2) - log_z
            by_mu = signs * (1 + alpha) * np.exp(-log_z) / sigma
            by_beta = signs / (1 + self._beta * signs)
            return np.column_stack([by_alpha, by_beta, np.full_like(signs, alpha / sigma), by_mu])

        return self._joined(super().score, far, x)

    def quantiles(self, odds: Floats) -> Floats:
        signs = np.sign(odds)
        log_z = (np.abs(odds) + self._log_mass(signs)) / self._alpha
        near = log_z <= _FAR_STABLE / self._alpha
        with np.errstate(over="ignore"):
            values = self._origin + signs * np.exp(log_z + math.log(self._sigma))
        if near.any():
            values[near] = super().quantiles(odds[near])
        return values

    def shortfall(self, x: Floats) -> Floats:
        if self._beta == 1:
            return super().shortfall(x)
        if self._alpha <= 1:
            return np.full(x.size, np.inf)
        # Add the jumps that the faint tempering removes, which matter as alpha nears 1.
        term = Exponent.from_rows(self.values[:, 0].tolist()).terms[1]  # the negative jumps
        lost = -term.weight * term.linear / (self._alpha - 1)

        def far(signs: Floats, log_z: Floats) -> Floats:
            beyond = np.exp(self._log_mass(signs) + (1 - self._alpha) * log_z) / (self._alpha - 1)
            return self._sigma * (beyond + np.where(signs > 0, np.exp(log_z), 0.0))

        return self._joined(lambda at: Inversion.shortfall(self, at) + lost, far, x)
