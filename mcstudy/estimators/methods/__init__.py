"""One method a file. `DEFAULTS` lists them by name.

`gmm.py` is the shortest: a minimum-distance method only states its `Conditions`.
"""

from mcstudy.estimators._core.method import Method
from mcstudy.estimators.methods.bayes import Bayes
from mcstudy.estimators.methods.cgmm import CGMM, PublishedCGMM
from mcstudy.estimators.methods.cls_moments import CLSMoments
from mcstudy.estimators.methods.gmc import GMC
from mcstudy.estimators.methods.gmm import GMM, PublishedGMM
from mcstudy.estimators.methods.mle import MaximumLikelihood
from mcstudy.estimators.methods.msq import FunctionsOfQuantiles, SetOfQuantiles
from mcstudy.estimators.methods.pmle import PenalisedLikelihood
from mcstudy.estimators.methods.tail_index import TailIndex

DEFAULTS: dict[str, Method] = {
    default.name: default
    for default in (
        MaximumLikelihood(name="mle"),
        PenalisedLikelihood(name="pmle"),
        Bayes(name="bayes"),
        CGMM(name="cgmm"),
        PublishedCGMM(name="cgmm_published"),
        GMM(name="gmm"),
        PublishedGMM(name="gmm_published"),
        SetOfQuantiles(name="msq_soq"),
        FunctionsOfQuantiles(name="msq_foq"),
        CLSMoments(name="cls_moments"),
        CLSMoments(name="cls_moments_published", scale="paper"),
        TailIndex(name="tail_index"),
        *(GMC(name=f"gmc{k}", moments=k) for k in range(3, 9)),
    )
}
