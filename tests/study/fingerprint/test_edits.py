"""Each edit is made to a folder of the user's, which is then loaded afresh from another place."""

import importlib
import json
import sys

import numpy as np
import pytest

import mcstudy
from mcstudy.study.fingerprint.records import as_released, changes, fingerprints, running
from mcstudy.study.ownership import is_users_path
from mcstudy.study.store.record import UsersCode, described, differences

HEAD = """\
import collections, dataclasses, enum, functools, logging, pathlib, types, typing
import numpy as np
"""
HELPERS = "CUT = 1\nLOG = []\ndef trim(x):\n    return x[CUT:]\ndef unused(x):\n    return 7\n"
PANDAS = "import pandas as pd\n"
SCIPY = "from scipy import stats\n"
SKLEARN = """\
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
X = np.arange(6.0)[:, None]
"""
METHOD = """\
from mcstudy.estimators import Method
@dataclasses.dataclass(frozen=True, kw_only=True)
class Mine(Method):
    cut: int = {}
    def check(self, family, fixed=None): pass
    def estimate(self, x, family, fixed, start, rng): return x[self.cut:] + {}
f = Mine(name="mine")
"""
LAW = """\
from mcstudy.laws import Normal
class Mine(Normal):
    def rvs(self, size, rng=None): return super().rvs(size, rng=rng) * {}
    def __call__(self, x): return self.cdf(x)
f = Mine(**dict.fromkeys(Normal.domains, 1.0))
"""


def holding(value):
    return f"V = {value}\ndef f(x): return V"


def instance(*lines):
    return "class A:\n" + "".join(f"    {line}\n" for line in lines) + "f = A()"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Takes a source in which «old¦new» marks each edit, and which of the two is wanted."""

    def forget():
        for name in ("mine", "helpers"):
            sys.modules.pop(name, None)

    def load(source, side):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        first, *rest = source.split("«")
        edits = (piece.split("»") for piece in rest)
        source = first + "".join(edit.split("¦")[side] + after for edit, after in edits)
        mine, _, helpers = source.partition("\n---\n")
        (folder / "mine.py").write_text(HEAD + mine + "\n")
        (folder / "helpers.py").write_text(helpers or HELPERS)
        forget()
        monkeypatch.syspath_prepend(folder)
        return importlib.import_module("mine").f

    yield load
    forget()


def record(obj):
    return json.loads(json.dumps(fingerprints({0: obj})[0], allow_nan=False))


EDITED = "the function mine.f was edited"
TRIM = "\n---\ndef trim(x): return x[«1¦2»:]"
CALL = "def __call__(self, x): return "
NOTICED = [
    ("def f(x): return x.clip(«min¦max»=0)", EDITED),
    ("def f(x):\n    if «¦not »x: return 1\n    return 2", EDITED),
    ("def f(x, y): return x «and¦or» y", EDITED),
    ("def f(x):\n    «a, b¦b, a» = x\n    return a - b", EDITED),
    ("def f(x):\n    for i in x:\n        x = x + i\n«    ¦»    return x", EDITED),
    ("def f(x): return x + «1¦1.0»", EDITED),
    ("def f(x): return [i * «2¦3» for i in x]", EDITED),
    ("def f(«a, b¦b, a»): return «a - b¦b - a»", EDITED),
    ("def g(x): return «1¦2»\ndef f(x): return g(x)", "the function mine.g was edited"),
    ("from helpers import trim\ndef f(x): return trim(x)" + TRIM, "helpers.trim was edited"),
    ("import helpers\ndef f(x): return helpers.trim(x)" + TRIM, "helpers.trim was edited"),
    ("def f(x):\n    from helpers import trim\n    return trim(x)" + TRIM, "helpers.trim"),
    ("def f(x):\n    import helpers as h\n    return h.trim(x)" + TRIM, "helpers.trim"),
    ("import helpers\ndef f(x): return getattr(helpers, 'tr' + x)(x)" + TRIM, "helpers.trim"),
    ("CUT = «0.1¦0.2»\ndef f(x): return CUT", "the global CUT: stored 0.1, now 0.2"),
    (holding("{'cut': «1¦2»}"), "the global V['cut']: stored 1, now 2"),
    (holding("{'cut': 1«¦, 'more': 2»}"), "the global V['more'] is new"),
    ("S = {'n': 0, 'cut': «1¦2»}\ndef f(x):\n    S['n'] += 1\n    return S['cut']", "S['cut']"),
    ("S = [«1¦2»]\ndef f(x):\n    s = S[:]\n    s.append(x)\n    return s", "the global S"),
    ("S = {'a': «1¦2»}\ndef f(x):\n    s = dict(S)\n    s['a'] += x\n    return s", "global S"),
    ("S = np.ones(«2¦3»)\ndef f(x):\n    s = S[x]\n    s[0] = 1\n    return s", "the global S"),
    ("def g(x, cut): pass\nf = functools.partial(g, cut=«1¦2»)", "option cut: stored 1, now 2"),
    ("def f(x, cut=«1¦2»): pass", "the default of cut in f: stored 1"),
    ("def f(x, *, cut=«1¦2»): pass", "the default of cut in f: stored 1"),
    ("def g(s): return lambda x: s[0]\nf = g([«1¦2»])", "the captured value s: stored [1]"),
    ("def g(s): return lambda x: s['a']\nf = g({'a': «1¦2»})", "the captured value s['a']"),
    ("g, f = lambda x: 1, lambda x: «2¦3»", "<lambda> was edited"),
    ("a, b = lambda x: 1, lambda x: 2\nf = «a¦b»", "<lambda> was edited"),
    ("@functools.lru_cache\ndef f(x): return «1¦2»", EDITED),
    ("def d(g): return functools.wraps(g)(lambda x: g(x))\n@d\ndef f(x): return «1¦2»", EDITED),
    ("@np.vectorize\ndef f(x): return «1¦2»", EDITED),
    ("@functools.singledispatch\ndef f(x): return «1¦2»", EDITED),
    ("@functools.singledispatch\ndef f(x): pass\n@f.register\ndef g(x: int): «1¦x»", "mine.g was"),
    (
        instance(
            "@functools.singledispatchmethod",
            "def g(self, x): pass",
            "@g.register",
            "def _(self, x: int): return «1¦2»",
            CALL + "self.g(x)",
        ),
        "A._ was edited",
    ),
    ("def g(x): return «1¦2»\ndef f(x): return x.ols('y ~ g(x)')", "mine.g was edited"),
    ("K = «1¦2»\ndef g(x, t): pass\nf = functools.partial(g, t='y ~ bs(x, K)')", "the global K"),
    ("A = types.SimpleNamespace(k=1, c=«1¦2»)\nf = lambda x: x.query('y < @A.c') * A.k", "A.c"),
    ("import numba\n@numba.njit\ndef f(x): return «1¦2»", EDITED),
    ("import numba\n@numba.vectorize\ndef f(x): return «1¦2»", EDITED),
    ("import numba\n@numba.guvectorize('(n)->(n)')\ndef f(x, y): y[0] = «1¦2»", EDITED),
    ("from numpy import «mean¦median» as centre\nf = lambda x: centre(x)", "numpy.median"),
    ("from numpy import «exp¦log» as g\nf = lambda x: g(x)", "the function log"),
    ("«¦from numpy import max»\nf = lambda x: max(x)", "the global max"),
    (holding("np.random.default_rng().«normal¦gamma»"), "gamma"),
    (instance("def g(self): return «1¦2»", CALL + "self.g()"), "mine.A.g was edited"),
    (instance("@property", "def g(self): return «1¦2»", CALL + "self.g"), "A.g was edited"),
    (instance("@staticmethod", "def g(): return «1¦2»", CALL + "self.g()"), "A.g was edited"),
    (instance("@functools.cached_property", "def g(self): return «1¦2»", CALL + "self.g"), "A.g"),
    (instance("CUT = «1¦2»", CALL + "self.CUT"), "the attribute A.CUT: stored 1"),
    (instance("def rvs(self, size, rng): return «1¦2»"), "A.rvs was edited"),
    (instance("def g(self, x): return «1¦2»") + ".g", "A.g was edited"),
    (instance(CALL + "self._cut") + "\nf._cut = «1¦2»", "the attribute _cut: stored 1"),
    (instance("__slots__ = 'cut',", CALL + "self.cut") + "\nf.cut = «1¦2»", "attribute cut"),
    (instance("def set(self, c): self.c = c", CALL + "self.c") + "\nf.set(«1¦2»)", "attribute c"),
    ("C = «1¦2»\n" + instance("def __init__(s): s.set()", "def set(self): self.c = C"), "ute c:"),
    ("class B:\n    def __call__(self, x): return «1¦2»\nclass A(B): pass\nf = A()", "B.__call__"),
    ("class B:\n    def rvs(s): pass\nclass A(B):\n    «pass¦def rvs(s): 1 / 0»\nf = A()", "A.rvs"),
    ("@dataclasses.dataclass\n" + instance("cut: int = «1¦2»"), "the attribute cut: stored 1"),
    ("@dataclasses.dataclass\nclass A:\n    cut: int = «1¦2»\nf = lambda x: A()", "default of cut"),
    ("class A(typing.NamedTuple):\n    cut: int = «1¦2»\nf = lambda x: A()", "default of cut"),
    (METHOD.format("«1¦2»", 0), "the attribute cut: stored 1, now 2"),
    (METHOD.format(1, "«1¦2»"), "Mine.estimate was edited"),
    (LAW.format("«1¦2»"), "Mine.rvs was edited"),
    ("from mcstudy.estimators.inference.estimands import *\nf = estimand('«mean¦std»')", "'std'"),
    ("import mcstudy.api.recipe as t\nf = t.Targets('', {'a': lambda m: «1¦2»}, 1)", "edited"),
    (holding("np.arange(«5000¦5001»)"), "the global V (an array) has other values"),
    (holding("np.array(['a', '«b¦c»'])"), "other values"),
    (holding("np.array([None, «1¦2»])"), "other values"),
    (holding("np.array([None, lambda: «1¦2»])"), "edited"),
    (holding("np.ma.array([1, 2], mask=[0, «0¦1»])"), "other values"),
    (holding("[0.5] * 1000 + [«1.0¦2.0»]"), "the global V (a list) has other values"),
    (holding("[types.SimpleNamespace(a=i % «98¦99») for i in range(99)]"), "other values"),
    (holding("[abs] * 99 + [lambda: «1¦2»]"), "edited"),
    (holding("{'a', '«b¦c»'}"), "the global V: stored {'a', 'b'}"),
    (holding("pathlib.Path('/data/«a¦b».csv')"), "'/data/b.csv'"),
    (holding("pathlib.Path(__file__).parent / '«a¦b».csv'"), "b.csv"),
    (holding("enum.Enum('E', 'a b').«a¦b»"), "E.b"),
    (holding("range(«1¦2»)"), "range(0, 2)"),
    (PANDAS + instance("pass") + "\nf.table = pd.DataFrame({'a': [«1¦2»]})",
     "the attribute table (a DataFrame) has other values"),
    (PANDAS + holding("pd.DataFrame({'«a¦b»': [1]})"), "other values"),
    (PANDAS + holding("pd.DataFrame({'a': ['«a¦b»', None]})"), "other values"),
    (PANDAS + holding("pd.Series([1], pd.to_datetime(['«2020¦2021»'], utc=True))"), "other values"),
    (SCIPY + holding("stats.norm(0, «1¦2»)"), "argument 2 of the global V: stored 1"),
    (SCIPY + holding("stats.«norm¦cauchy»(0, 1)"), "scipy.stats.cauchy"),
    (SCIPY + holding("stats.Normal(mu=0, sigma=«2¦3»)"), "sigma"),
    (SCIPY + holding("stats.Normal(mu=0, sigma=2) * «2¦3»"), "scale"),
    (SCIPY + holding("stats.make_distribution(stats.«gamma¦dgamma»)(a=2)"), "the global V"),
    (SCIPY + holding("stats.multivariate_normal([0, 0], «1¦2»)"), "the global V"),
    (SCIPY + holding("stats.gaussian_kde([0, 1, «2¦3»])"), "the global V"),
    (SKLEARN + "V = Ridge(«1¦2»)\nf = lambda x: V.fit(x, x)", "V.alpha: stored 1, now 2"),
    (SKLEARN + holding("Ridge(«¦2»)"), "V.alpha: stored the default, now 2"),
    (holding("['/data/«a¦b».csv'] * 50"), "the global V (a list) has other values"),
    (SKLEARN + holding("make_pipeline(StandardScaler(), Ridge(«1¦2»))"), "alpha: stored 1"),
    (SKLEARN + "V = Ridge().fit(X, X * «1¦2»)\nf = lambda x: V.predict(x)", "V.coef_"),
    (SKLEARN + "V = DecisionTreeRegressor().fit(X, X * «1¦2»)\nf = V.predict", "tree_"),
    (SKLEARN + "class A:\n    def fit(self, x): return self.m.predict(x)\nV = A()\n"
     "V.m = Ridge().fit(X, X * «1¦2»)\nf = lambda x: V.fit(x)", "V.m.coef_"),
    (SKLEARN + "V = Ridge().fit(X, X * «1¦2»)\nf = lambda x: V.partial_fit(x, x)", "V.coef_"),
]  # fmt: skip
# The code reads a value, and writes it or its container.
WRITTEN = [
    ("V = {'cap': «1¦2»}\ndef f(x):\n    V.setdefault('tol', 0)\n    return V['cap']", "V['cap']"),
    ("V = {«¦'tol': 1»}\ndef f(x): return V.setdefault('tol', 0)", "V['tol']"),
    ("V = {'a': «1¦2»}\ndef f(x):\n    V.update(b=x)\n    return V['a']", "V['a']"),
    ("V = {0: «1¦2»}\ndef f(x):\n    V[len(x)] = 1\n    return V[0]", "V[0]"),
    ("V = np.array([«1.¦2.», 0])\ndef f(x):\n    V[1] = x[1]\n    return V.sum()", "global V"),
    ("V = np.array([«1.¦2.», 0])\ndef f(x): return np.add(V, 1, out=V)", "the global V"),
    ("V = [«1¦2», 0]\ndef f(x):\n    V.sort()\n    return V[1]", "the global V"),
    ("V = [«1¦2»]\ndef g(v): v.append(0)\ndef f(x): return g(V), V[0]", "the global V"),
    ("V = [«1¦2»]\nW = V\ndef f(x): return V.append(0), W[0]", "the global W"),
    ("V = «1¦2»\ndef f(x):\n    global V\n    V = V / 2\n    return V", "V: stored 1, now 2"),
    ("def f(x, v=[«1¦2»]): return v.append(0), v[0]", "the default of v"),
    ("def g(v): return lambda x: (v.append(0), v[0])\nf = g([«1¦2»])", "captured value v"),
    ("V = {'g': lambda: «1¦2»}\ndef f(x): return V.setdefault('h', 0), V['g']()", "was edited"),
    ("import helpers\ndef f(x): return helpers.V.append(0), helpers.V[0]\n---\nV = [«1¦2»]", "V"),
    (PANDAS + "V = pd.DataFrame({'a': [«1¦2»]})\ndef f(x):\n    V['b'] = 1\n    return V.a", "V"),
    (instance("def __call__(self, x):", "    self.cap = float(self.cap)") + "\nf.cap = «1¦2»",
     "the attribute cap: stored 1, now 2"),
    (instance("cap = «1¦2»", "def __call__(self, x):", "    self.cap = float(self.cap)"), "A.cap"),
    (instance("def __call__(self, x):", "    self.cap = float(self.cap)")
     + "\nV = [A() for _ in range(30)]\nfor a in V: a.cap = «1¦2»\nf = lambda x: V[0](x)", "V"),
]  # fmt: skip
# Whether `reps` counts, with this code.
ARGS = "import argparse\nargs = argparse.Namespace(k=1, reps=«1¦2»)\n"
CONFIG = "args = {'k': 1, 'reps': «1¦2»}\n"
RECORD = "@dataclasses.dataclass\nclass A:\n    k: int\n    reps: int\n{}\nargs = A(1, «1¦2»)\n"
UNREAD = [
    ARGS + "def f(x): return x[args.k :]",
    ARGS + "def f(x): return [i * args.k for i in x]\ndef main(): return args.reps",
    ARGS + "def g(a): return lambda x: a.k\nf = g(args)",
    ARGS + "def g(x, a): return a.k\nf = functools.partial(g, a=args)",
    ARGS + instance(CALL + "self.args.k") + "\nf.args = args",
    "import helpers\ndef f(x): return helpers.args.k\n---\n" + ARGS,
    CONFIG + "def f(x): return args['k']",
    RECORD.format("") + "def f(x): return args.k",
    "args = collections.namedtuple('A', 'k reps')(1, «1¦2»)\ndef f(x): return args.k",
]
READ = [
    *(
        ARGS + f"def g(a): return a.reps\ndef f(x): return args.k, {use}"
        for use in (
            "args.reps", "g(args)", "g(a=args)", "vars(args)", "args.__dict__[x]", "f'{args}'",
            "getattr(args, x)", "getattr(args, 'reps')", "(args if x else x).reps",
            "(x if x else args).reps", "(args or x).reps", "(a := args).reps", "[args][0].reps",
            "(lambda: args)().reps", "globals()[x].reps", "eval(x)", "args == x",
        )
    ),
    ARGS + "def f(x):\n    a = args\n    if x: a = x\n    return args.k, a.reps",
    ARGS + "def f(x):\n    x.a = args\n    return args.k",
    ARGS + "def f(x):\n    match args:\n        case argparse.Namespace(reps=1): return args.k",
    ARGS + "reps = [lambda: args.reps] * 30\ndef f(x): return args.k, reps[0]()",
    ARGS + "V = [lambda: args.reps]\ndef f(x): return args.k, V.pop()()",
    "reps = {'k': 1, 'r' * 60: «1¦2»}\ndef f(x): return reps['k'], reps['r' * 60]",
    "class D:\n    def __get__(self, obj, cls): return obj.reps\n"
    + RECORD.format("    g = D()") + "def f(x): return args.g",
    "import operator\n"
    + RECORD.format("    g = property(operator.attrgetter('reps'))") + "def f(x): return args.g",
    *(
        CONFIG + f"def f(x): return args['k'], {use}"
        for use in ("args[x]", "args.get(x)", "x(**args)", "x in args", "[*args.values()]")
    ),
    RECORD.format("    def g(s): return s.reps") + "def f(x): return args.k, args.g()",
    RECORD.format("    g = property(lambda s: s.reps)") + "def f(x): return args.k, args.g",
    RECORD.format("") + "def f(x): return args.k, dataclasses.asdict(args)",
]  # fmt: skip
NOTICED += WRITTEN + [(source, "reps") for source in READ]
NOTICED += [(source.replace("«1¦2»", "1").replace("1,", "«1¦2»,"), "now 2") for source in UNREAD]


@pytest.mark.parametrize(("source", "message"), NOTICED, ids=range(len(NOTICED)))
def test_an_edit_that_matters_is_named(load, source, message):
    stored = record(load(source, 0))
    assert changes(stored, record(load(source, 0))) == []
    assert message in "\n".join(changes(stored, record(load(source, 1))))


@pytest.mark.parametrize(
    "value",
    [
        "[*range(999), «1¦2»]",
        "[*map(str, range(999)), '«a¦b»']",
        "list(np.arange(999.0)) + [«1.0¦2.0»]",
        "dict.fromkeys(range(999), 0.5) | {«999¦1000»: 0.5}",
        "dict.fromkeys(map(str, range(999)), 'a') | {'z': '«a¦b»'}",
        "{*range(999), «999¦1000»}",
        "collections.Counter([*range(999), *[999] * «1¦2»])",
        "collections.deque([*range(999), «1¦2»])",
        "['/data/a.csv', *range(999), «1¦2»]",
        "[[0.5] * 30] * 999 + [[«1¦2»] * 30]",
    ],
)
def test_plain_data_counts_to_its_end(load, monkeypatch, value):
    monkeypatch.setattr("mcstudy.study.fingerprint.walk._MOST", 100)
    stored = record(load(holding(value), 0))
    assert changes(stored, record(load(holding(value), 0))) == []
    assert "the global V" in changes(stored, record(load(holding(value), 1)))[0]


HARMLESS = [
    "x = «1¦2»\ndef f(data): return data.ols('y ~ x')",
    holding("dict.fromkeys(range(«50¦49, -1, -1»), 'a')"),
    holding("[__file__] * 50, 1"),
    holding("['/data/a.csv'] * 50"),
    "«¦# A comment\n\n»def f(x):\n    «¦'''Words.'''»\n    return (x +«¦\n» 1)",
    "def f(x):\n    def g(y):\n        «¦'''Words.'''»\n        return y\n    return g(x)",
    "def f(x«¦: np.ndarray»)«¦ -> float»:\n    y«¦: int» = x\n    return y",
    "def f(x):\n    def g(y«¦: np.ndarray»): return y\n    return g(x)",
    "def f(«x¦sample»):\n    «y¦total» = «x¦sample» + 1\n    return «y¦total»",
    "OTHER = «1¦2»\ndef g(): return «1¦2»\ndef f(x): return x",
    "g, f = lambda x: «1¦3», lambda x: 2",
    "import helpers\ndef f(x): return helpers.trim(x)\n---\n" + HELPERS.replace("7", "«7¦8»"),
    instance("«¦'''Words.'''»", "def plot(self): return «1¦2»", CALL + "x"),
    holding("pathlib.Path(__file__).parent / 'a.csv', __file__ + '.csv', '/data/a.csv'"),
    holding("pathlib.Path(__file__).parent.parent / 'a.csv'"),
    holding("{«'a': 1, 'b': 2¦'b': 2, 'a': 1»}"),
    holding("np.«ascontiguousarray¦asfortranarray»(np.arange(6).reshape(2, 3))"),
    PANDAS + holding("pd.Series(['a'], dtype=«object¦'string'»)"),
    SKLEARN + "V = make_pipeline(StandardScaler(), Ridge())«¦.fit(X, X)»\nf = lambda x: V",
    SKLEARN + "V = Ridge().fit(X, X * «1¦2»)\nf = lambda x: V.fit(x, x).predict(x)",
    "LOG = [«¦1»]\ndef f(x): LOG.append(x)",
    "N = «0¦7»\ndef f(x):\n    global N\n    N += 1",
    *UNREAD,
]


@pytest.mark.parametrize("source", HARMLESS, ids=range(len(HARMLESS)))
def test_a_harmless_edit_is_no_conflict(load, source):
    stored = record(load(source, 0))
    assert changes(stored, record(load(source, 1))) == []


def test_another_release_of_scikit_learn_is_no_conflict(load, monkeypatch):
    source = SKLEARN + holding("Ridge(tol=0.5)") + "\nV.internal = «1¦2»"
    stored = record(f := load(source, 0))
    monkeypatch.setattr(type(f(0)).__init__, "__defaults__", (3.0,))
    f = load(source, 1)
    assert f(0).alpha == 3
    assert changes(stored, record(f)) == []


FIT = "fit(x[:, None], x)"
FILLING = [
    "LOG = []\ndef f(x): LOG.append(x)",
    "LOG = []\ndef f(x):\n    log = LOG\n    log.append(x)",
    "LOG = []\ndef f(x):\n    global LOG\n    LOG += [1]",
    "LOG = []\ndef note(x, log): log.append(x)\ndef f(x): note(x, log=LOG)",
    "LOG = {'a': []}\ndef f(x): [LOG[k].append(i) for i in x for k in LOG]",
    "LOG = collections.defaultdict(list)\ndef f(x): LOG[x[0]].append(x)",
    "LOG = collections.Counter()\ndef f(x): LOG['calls'] += 1",
    "LOG = types.SimpleNamespace(n=0)\ndef f(x): LOG.n += 1",
    "import helpers\ndef f(x): helpers.LOG.append(x)",
    "def f(x):\n    from helpers import LOG\n    LOG.append(x)",
    "MEMO = {}\ndef f(x): MEMO[x[0] if len(x) else 0] = x",
    "MEMO = {}\ndef f(x): MEMO.setdefault(x[0], []).append(1)",
    "MEMO = {}\ndef f(x):\n    try: return MEMO[x[0]]\n    except KeyError: MEMO[x[0]] = 1",
    "WORK = np.zeros(6)\ndef f(x): WORK[:] = x",
    "WORK = np.zeros(6)\ndef f(x): np.exp(x, out=WORK)",
    "N = 0\ndef f(x):\n    global N\n    N += 1",
    "def f(x, memo={}): memo[x[0]] = 1",
    "def f(x): f.calls += 1\nf.calls = 0",
    "def g(x, log): log.append(x)\nf = functools.partial(g, log=[])",
    "def g(log): return lambda x: log.append(x)\nf = g([])",
    "def g(n):\n    def f(x):\n        nonlocal n\n        n += 1\n    return f\nf = g(0)",
    "@functools.lru_cache\ndef g(x): return x\ndef f(x): g(x[0])",
    "L, R = logging.getLogger('a'), np.random.default_rng()\ndef f(x): L.debug(R.normal())",
    instance("def __init__(self): self.n = 0", "def __call__(self, x): self.n += 1"),
    instance("n = 0", "def __call__(self, x): type(self).n += 1"),
    instance("log = []", CALL + "self.log.append(x)"),
    instance("def g(self, x): self._last = x", CALL + "self.g(x)"),
    instance(CALL + "object.__setattr__(self, '_last', x)"),
    instance(CALL + "self.__dict__.setdefault('last', x)"),
    instance("@functools.cached_property", "def g(self): return 1", CALL + "self.g"),
    instance("v = []", "def add(self, x): self.v.append(x)") + "\nV = f\nf = lambda x: V.add(x)",
    "import numba\n@numba.njit\ndef f(x): return 1",
    LAW.format(1),
    SCIPY + "V, W = stats.norm(), stats.Normal(mu=1, sigma=2)\nf = lambda x: (V.rvs(), W.mean())",
    SCIPY + "class A(stats.rv_continuous):\n    def _cdf(self, x): return x\nf = A(a=0, b=1).cdf",
    SKLEARN + instance("m = make_pipeline(StandardScaler(), Ridge())", CALL + "self.m." + FIT),
    SKLEARN + "V = [Ridge(), DecisionTreeRegressor()]\nf = lambda x: [m." + FIT + " for m in V]",
    *(source for source, _ in WRITTEN),
]  # fmt: skip


@pytest.mark.parametrize("source", FILLING, ids=range(len(FILLING)))
def test_what_a_run_leaves_behind_is_no_conflict(load, source):
    f = load(source, 0)
    records = [record(f)]
    for shift in (0, 1):
        with running([f]):
            f(np.arange(6.0) + shift)
        records.append(record(f))
    records.append(record(load(source, 0)))
    assert [changes(old, new) for old in records for new in records] == [[]] * 16


def test_a_change_between_runs_counts_until_it_is_undone(load):
    f = load(WRITTEN[0][0], 0)
    stored = record(f)
    with running([f]):
        f(0)
    f.__globals__["V"]["cap"] = 3
    with running([f]):
        f(0)
    assert changes(stored, record(f)) == ["the global V['cap']: stored 1, now 3"]
    f.__globals__["V"]["cap"] = 1
    assert changes(stored, record(f)) == []


def conflicts_with_a_released_store(then, now):
    stored = as_released(then)
    del stored["written"], stored["unread"]
    old = json.loads(json.dumps({"f": {"fingerprint": stored}}))
    return list(differences(old, described({"f": UsersCode(now)}), True))


def test_vast_code_is_walked_once_and_still_counts(load, monkeypatch):
    monkeypatch.setattr("mcstudy.study.fingerprint.walk._VAST", 1)
    source = "def g(): return «1¦2»\nV, W = [g] * 30, [g] * 31\nf = lambda x: (g(), V, W)"
    f = load(source, 0)
    assert list(record(f)["code"]) == ["the function <lambda>", "the function g"]
    assert changes(record(f), record(load(source, 1))) == ["the function mine.g was edited"]
    assert conflicts_with_a_released_store(f, f) == []
    assert conflicts_with_a_released_store(f, load(source, 1))


def test_a_package_installed_in_a_folder_is_not_the_users(load, tmp_path, monkeypatch):
    target = tmp_path / "target"
    for name, text in {
        "theirs/__init__.py": "def trim(x): return x",
        "theirs-1.0.dist-info/RECORD": "theirs/__init__.py,sha256=0,21\n",
        "own.py": "",
    }.items():
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (target / name).write_text(text)
    monkeypatch.syspath_prepend(target)
    try:
        f = load("from theirs import trim\ndef f(x):\n    import theirs\n    return trim(x)", 0)
        assert list(record(f)["code"]) == ["the function f"]
        assert "the function trim" in as_released(f)["code"]
        assert conflicts_with_a_released_store(f, f) == []
    finally:
        sys.modules.pop("theirs")
    assert not is_users_path(str(target / "theirs"))
    assert is_users_path(str(target / "own.py"))


def test_a_study_that_writes_its_settings_is_extended_until_they_are_edited(load, tmp_path):
    source = """\
OPT, CALLS = {"cap": «50¦60»}, []
def f(x):
    CALLS.append(OPT.setdefault("tol", 1e-8))
    return {"mu": min(x.mean(), OPT["cap"]) + 0 * len(CALLS)}"""

    def run(f, replications):
        scenarios = {"a": lambda n, rng: mcstudy.Draw(rng.normal(size=n), {"mu": 0})}
        study = mcstudy.Study(
            scenarios=scenarios, n=5, estimators={"f": f}, replications=replications
        )
        study.replay(0)
        return study.run(tmp_path / "s.zarr", cluster="serial").sizes["replication"]

    f = load(source, 0)
    assert [run(f, 2), run(f, 3), run(load(source, 0), 4)] == [2, 3, 4]
    with pytest.raises(mcstudy.StudyError, match=r"OPT\['cap'\]: stored 50, now 60"):
        run(load(source, 1), 5)
