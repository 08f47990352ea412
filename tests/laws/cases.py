"""Laws that between them cover every family and regime."""

from mcstudy.cli import catalog
from mcstudy.estimators import method
from mcstudy.laws import (
    CGMY,
    CTS,
    FAMILIES,
    GH,
    GTS,
    KR,
    MTS,
    NIG,
    NTS,
    RDTS,
    TSS,
    BilateralGamma,
    CentredTSS,
    Normal,
    SkewT,
    Stable,
    StudentT,
    TARInnovation,
    VarianceGamma,
)

CONFIGS = catalog.options("model", None)


def make(family, *values):
    return family(**dict(zip(family.domains, values, strict=True)))


def label(law):
    return f"{type(law).__name__}{tuple(law.params.values())}".replace(" ", "")


def default_model(name, family):
    """What `model=NAME` gives."""
    return family(**{parameter: CONFIGS[name][parameter] for parameter in family.domains})


def defaults_beyond(models, families=FAMILIES):
    """By name, the default model of each family that has none among `models`."""
    covered = {type(model) for model in models}
    return {
        name: default_model(name, family)
        for name, family in families.items()
        if family not in covered
    }


def fits_laws(name):
    """Whether the method is for laws, and not for processes."""
    try:
        method(name).check(TSS)
    except ValueError:
        return False
    return True


LAWS = [
    make(TSS, 0.5, 1, 1),
    make(TSS, 0.05, 3, 2),
    make(CentredTSS, 0.6, 1, 1),
    make(CentredTSS, 1.4, 0.5, 1),
    make(CTS, 1.5, 1, 1, 1, 1, 0),
    make(CTS, 0.659, 0.37, 0.996, 1.218, 1.139, 0.054),
    make(CTS, 1, 0.5, 1.5, 2, 0.7, 0.3),
    make(CGMY, 0.8, 1, 1, 3, -2),
    make(GTS, 0.6, 1.4, 1, 0.3, 2, 1, 0),
    make(BilateralGamma, 2.5, 1.5, 1.5, 1.1, 0.05),
    make(VarianceGamma, 2, 1, 2, 1),
    make(NTS, 0.31, -0.382, 0.788, 1.185, 0.404),
    make(TARInnovation, 0.6, 0.5, 0.8, 1),
    make(Stable, 1.5, 0.3, 2, 1),
    make(Stable, 1, -0.5, 1, 0),
    make(Stable, 0.7, 0.5, 0.5, 0),
    make(Normal, 1, 2),
    make(StudentT, 12, 1, 2),
    make(SkewT, 11, -0.3, 0.5, 2),
    make(NIG, 1.5, -0.5, 0.8, 0.3),
    make(GH, 1.3, 2, 0.5, 0.7, -0.2),
    make(MTS, 0.8, 1, 1, 2, 0.1),
    make(KR, 1.3, 1, 0.7, 1, 0.6, 2, 1, -0.2),
    make(RDTS, 0.8, 1, 1, 2, 0.1),
]
LAWS += defaults_beyond(LAWS).values()  # so a new family needs no case here
