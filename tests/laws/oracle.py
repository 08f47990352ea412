"""Densities and tails in 40-digit arithmetic, from the textbook exponents along one ray."""

from functools import cache

import mpmath as mp

from mcstudy.laws import NTS, TSS, CentredTSS, TARInnovation


def _jumps(alpha, delta, lam):
    """∫ (e^{sx} − 1 − sx) ν(dx), as a function of s."""
    alpha, delta, lam = mp.mpf(alpha), mp.mpf(delta), mp.mpf(lam)
    if alpha == 0:
        return lambda s: -delta * (mp.log(1 - s / lam) + s / lam)
    if alpha == 1:
        return lambda s: delta * ((lam - s) * mp.log(1 - s / lam) + s)
    weight, power, slope = delta * mp.gamma(-alpha), lam**alpha, alpha * lam ** (alpha - 1)
    return lambda s: weight * (mp.exp(alpha * mp.log(lam - s)) - power + slope * s)


def _subordinator(law):
    alpha, jumps = mp.mpf(law.alpha), _jumps(law.alpha, law.delta, law.lam)
    mean = law.delta * mp.gamma(1 - alpha) * mp.mpf(law.lam) ** (alpha - 1)
    return lambda s: jumps(s) + mean * s


def exponent(law):
    """K, and the ends of its strip."""
    p = {name: mp.mpf(value) for name, value in law.params.items()}
    if isinstance(law, TSS):
        return _subordinator(law), -mp.inf, law.lam
    if isinstance(law, TARInnovation):
        k = _subordinator(law)
        return lambda s: k(s) - k(p["rho"] * s), -mp.inf, law.lam
    if isinstance(law, CentredTSS):
        return _jumps(law.alpha, law.delta, law.lam), -mp.inf, law.lam
    if isinstance(law, NTS):
        k, root = _subordinator(law), mp.sqrt(p["beta"] ** 2 + 2 * law.lam)
        return (
            lambda s: p["mu"] * s + k(s * (p["beta"] + s / 2)),
            -law.beta - root,
            -law.beta + root,
        )
    upper, lower = (
        _jumps(
            p.get(f"alpha_{side}", p.get("alpha", 0)),
            p.get(f"delta_{side}", p.get("delta")),
            p[f"lam_{side}"],
        )
        for side in ("plus", "minus")
    )
    return lambda s: p["mu"] * s + upper(s) + lower(-s), -law.lam_minus, law.lam_plus


@cache
def _rule():
    """Gauss–Legendre nodes and weights on (0, 1)."""
    with mp.workdps(40):
        rule = mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(4, 140)
        return [((1 + node) / 2, weight / 2) for node, weight in rule]


def _start(h, end, scale):
    """A point toward `end` where h is about lowest, clear of 0 and of the end."""
    if mp.isinf(end):
        points = [mp.sign(end) * mp.mpf(1.5) ** k / scale for k in range(-6, 90)]
    else:
        points = [end / (1 + mp.mpf(1.3) ** k) for k in range(-45, 70)]

    @cache
    def height(s):
        return h(s) - mp.log(abs(s)) - mp.log(1 - s / end)

    best = min(range(1, len(points) - 1), key=lambda k: height(points[k]))
    if mp.isinf(end) and best == len(points) - 2:
        raise OverflowError("the density is too small for 40 digits")
    low, high = points[best - 1], points[best + 1]
    while abs(height(low) + height(high) - 2 * height((low + high) / 2)) > 1:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if height(left) < height(right) else (left, high)
    return (low + high) / 2


def _ray(h, start, direction, first):
    """Σ e^h ds and Σ e^h ds/s over e^h(start), until h is negligible; None if h climbs."""
    top, near, length, sums = h(start), mp.mpf(0), first, [0, 0]
    before = 0
    for _ in range(1500):
        after = h(start + (near + length) * direction) - top
        if abs(after - before) > 12:
            length /= 2
            continue
        if after.real > 25:
            return None
        origin, step = start + near * direction, length * direction
        points = [origin + step * node for node, _ in _rule()]
        terms = [
            mp.exp(h(s) - top) * weight for s, (_, weight) in zip(points, _rule(), strict=True)
        ]
        sums[0] += step * mp.fsum(terms)
        sums[1] += step * mp.fsum(term / s for term, s in zip(terms, points, strict=True))
        near, before = near + length, after
        if after.real + mp.log(max(near / first, near / abs(start))) < -55:
            return [total.imag / mp.pi for total in sums]
        length = min(2 * length, first + near)
    return None


def log_density_and_tail(law, x):
    """log f(x), and the log of the tail on the side of x away from the mean."""
    with mp.workdps(40):
        k, low, high = exponent(law)
        side, x = (1 if x > law.mean() else -1), mp.mpf(float(x))

        def h(s):
            return k(s) - s * x

        end = mp.mpf(high if side > 0 else low)
        start = _start(h, end, law.std())
        first = min(abs(start), abs(end - start)) / 2
        for tilt in (side * 0.6, -side * 0.6, 0):
            if sums := _ray(h, start, mp.expj(mp.pi / 2 - tilt), first):
                return float(h(start) + mp.log(sums[0])), float(h(start) + mp.log(side * sums[1]))
    raise ArithmeticError(f"no ray descends for {law} at {x}")
