"""What follows from listing a family in `mcstudy/_listing.py`."""

import pytest

from mcstudy import laws, processes
from mcstudy.cli.config import load
from tests.laws.cases import CONFIGS, LAWS, default_model, defaults_beyond

FAMILIES = laws.FAMILIES | processes.FAMILIES


@pytest.mark.parametrize("package", [laws, processes])
def test_every_family_is_exported(package):
    for family in package.FAMILIES.values():
        assert family.__name__ in package.__all__
        assert getattr(package, family.__name__) is family


def test_the_configs_are_those_of_the_families():
    assert set(CONFIGS) == set(FAMILIES)
    for name, family in FAMILIES.items():
        expected = {"family": name, **default_model(name, family).params, "sampler": "auto"}
        assert repr(CONFIGS[name]) == repr(expected)  # a store keeps the order, and 1.0 as 1.0


def test_a_users_files_replace_and_extend_the_listed_options(tmp_path):
    files = {
        "model/tss.yaml": "{family: tss, alpha: 0.3, delta: 2, lam: 3}",
        "model/wide.yaml": "{defaults: [normal, _self_], sigma: 5}",
        "estimator/gmm.yaml": "{gmm: {method: gmm, points: 5}}",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    config = load(["model=tss", "estimator=[mle,gmm]"], tmp_path)
    assert config.model == {"family": "tss", "alpha": 0.3, "delta": 2, "lam": 3}
    assert config.estimator == {"mle": {"method": "mle"}, "gmm": {"method": "gmm", "points": 5}}
    assert load(["model=wide"], tmp_path).model == CONFIGS["normal"] | {"sigma": 5}


def test_a_family_without_a_case_gets_that_of_its_config():
    others = [law for law in LAWS if not isinstance(law, laws.Normal)]
    assert defaults_beyond(others) == {"normal": laws.Normal(mu=0, sigma=1)}
