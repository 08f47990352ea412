"""Send a scenario to workers that may be unable to import the user's code."""

from __future__ import annotations

import gc
import io
import pickle
import pkgutil
import sys
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from mcstudy.study.design import Scenario
from mcstudy.study.errors import StudyError
from mcstudy.study.ownership import is_users_module
from mcstudy.study.run.outcome import explain

# Imports make many objects and little garbage: collecting it would take a fifth of their time.
_LOADING_THRESHOLD = 200_000


class _ByValue(cloudpickle.Pickler):
    """Sends the code of functions and classes whose module is not an installed package."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, np.ufunc):
            # SciPy's name no module, so pickle would take any that imported them: a script, say.
            name = obj.__name__
            if getattr(sys.modules.get("scipy.special"), name, None) is obj:
                return pkgutil.resolve_name, (f"scipy.special:{name}",)
        if isinstance(obj, FunctionType | type):
            name = obj.__module__ or ""
            if is_users_module(name) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                self.registered.append(sys.modules[name])
        return super().reducer_override(obj)


def pack(name: str, scenario: Scenario) -> bytes:
    """A scenario as bytes, or a StudyError that says what cannot be sent."""
    buffer = io.BytesIO()
    pickler = _ByValue(buffer)
    try:
        try:
            pickler.dump(scenario)
            return buffer.getvalue()
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    except (TypeError, pickle.PicklingError):
        pass  # a module with, say, a lock among its globals can still be imported by name
    try:
        return bytes(cloudpickle.dumps(scenario))
    except (TypeError, pickle.PicklingError) as error:
        raise StudyError(
            f"scenario {name!r} or its estimators cannot be sent to a worker ({explain(error)}). "
            "Make them picklable, or run with cluster=serial and no timeout."
        ) from error


@lru_cache(maxsize=256)
def unpack(payload: bytes) -> Scenario:
    """The scenario, warmed up."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_LOADING_THRESHOLD)
    try:
        scenario: Scenario = pickle.loads(payload)
        scenario.warm_up()
    finally:
        gc.set_threshold(*thresholds)
    return scenario
