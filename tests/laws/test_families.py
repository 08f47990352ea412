"""What follows from listing a family in `FAMILIES`."""

import pytest
import yaml

from mcstudy import laws, processes
from tests.laws.cases import CONFIGS, LAWS, default_model, defaults_beyond

FAMILIES = laws.FAMILIES | processes.FAMILIES


@pytest.mark.parametrize("package", [laws, processes])
def test_every_family_is_exported(package):
    for family in package.FAMILIES.values():
        assert family.__name__ in package.__all__
        assert getattr(package, family.__name__) is family


def test_the_configs_are_those_of_the_families():
    assert {file.stem for file in CONFIGS.glob("*.yaml")} == set(FAMILIES)
    for name, family in FAMILIES.items():
        config = yaml.safe_load((CONFIGS / f"{name}.yaml").read_text("utf-8"))
        assert config == {"family": name, **default_model(name, family).params, "sampler": "auto"}


def test_a_family_without_a_case_gets_that_of_its_config():
    others = [law for law in LAWS if not isinstance(law, laws.Normal)]
    assert defaults_beyond(others) == {"normal": laws.Normal(mu=0, sigma=1)}
