"""One method a file. `DEFAULTS` has them by name, as `mcstudy/_listing.py` lists them.

`gmm.py` is the shortest: a minimum-distance method only states its `Conditions`.
"""

from mcstudy._listing import METHODS as _METHODS
from mcstudy.estimators._core.method import Method
from mcstudy.estimators.methods.bayes import Bayes as Bayes
from mcstudy.estimators.methods.cgmm import CGMM as CGMM
from mcstudy.estimators.methods.cgmm import PublishedCGMM as PublishedCGMM
from mcstudy.estimators.methods.cls_moments import CLSMoments as CLSMoments
from mcstudy.estimators.methods.gmc import GMC as GMC
from mcstudy.estimators.methods.gmm import GMM as GMM
from mcstudy.estimators.methods.gmm import PublishedGMM as PublishedGMM
from mcstudy.estimators.methods.mle import MaximumLikelihood as MaximumLikelihood
from mcstudy.estimators.methods.msq import FunctionsOfQuantiles as FunctionsOfQuantiles
from mcstudy.estimators.methods.msq import SetOfQuantiles as SetOfQuantiles
from mcstudy.estimators.methods.pmle import PenalisedLikelihood as PenalisedLikelihood
from mcstudy.estimators.methods.tail_index import TailIndex as TailIndex

DEFAULTS: dict[str, Method] = {
    name: globals()[x.class_name](name=name, **x.keywords) for name, x in _METHODS.items()
}
