"""A compiler pipeline that makes machine code only for the kernels that Python calls.

Numba optimises and emits every function with a copy of all that it calls, so a leaf is compiled
again at each level of the call chain. Here a callee waits as LLVM code, and the entry point links
and optimises each once. A separate kernel is not copied at all: its callers use its symbol.
One more pass drops needless reference counting. Start reading at `kernel`, at the end.

This extends Numba's inner classes, so `jit` uses it only up to the newest Numba that was tested.
With an older one that fails a trial, Numba's own way is used too.
"""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache, cached_property, partial
from importlib import import_module
from typing import Any, cast

import numba
import numpy as np
from numba.core import ir, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.environment import Environment, lookup_environment
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import AnnotateTypes
from numba.core.types import BaseFunction, Function

# A compiler pass that drops reference counting from kernels that only borrow their arrays.
#
# Their arrays are arguments, constants and views of these, which the caller keeps alive. Counting
# references to them is much of the code that Numba would generate and LLVM then try to remove.

_VIEWS = {"getattr", "static_getitem", "build_tuple", "exhaust_iter", "cast"}


def only_borrows(state: Any) -> bool:
    """Whether the typed function neither makes, stores nor returns a counted object."""
    models = state.targetctx.data_model_manager

    def is_counted(kind: Any) -> bool:
        return any(models[part].has_nrt_meminfo() for part in models[kind].traverse_types())

    counted = {name for name, kind in state.typemap.items() if is_counted(kind)}

    def any_counted(*values: Any) -> bool:
        return any(isinstance(value, ir.Var) and value.name in counted for value in values)

    def borrows(statement: Any) -> bool:
        if isinstance(statement, ir.Del) or not any_counted(*statement.list_vars()):
            return True
        if isinstance(statement, ir.SetItem):
            return not any_counted(statement.index, statement.value)
        if isinstance(statement, ir.StaticSetItem):
            return not any_counted(statement.index_var, statement.value)
        if not isinstance(statement, ir.Assign):
            return False
        if not isinstance(value := statement.value, ir.Expr):
            return True
        if value.op == "call":
            callee = state.typemap[value.func.name]
            is_ours = (
                isinstance(callee, types.Dispatcher) or getattr(callee, "typing_key", None) is len
            )
            return is_ours and not any_counted(statement.target)
        if value.op == "getitem":
            return not any_counted(value.index)  # an array as the index makes a copy
        return value.op in _VIEWS

    return (
        not is_counted(state.return_type)
        and all(_holds_only_arrays(state.typemap[name], is_counted) for name in counted)
        and all(borrows(line) for block in state.func_ir.blocks.values() for line in block.body)
    )


def _holds_only_arrays(kind: Any, is_counted: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(_holds_only_arrays(part, is_counted) for part in cast(Any, kind))
    return isinstance(kind, types.Array) or not is_counted(kind)


@register_pass(mutates_CFG=False, analysis_only=True)
class Borrowing(AnalysisPass):
    _name = "mcstudy_borrowing"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        if only_borrows(state):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


# Code that waits for its caller, and the pipeline that makes it.


class _Library(JITCodeLibrary):
    """The code of one function, which waits for a caller unless it has a wrapper for Python."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._is_entry = self.waits = False
        self.loaders: list[Callable[[], Any]] = []  # of the separate kernels that it calls
        self.exports: list[str] = []

    def add_ir_module(self, ir_module: Any) -> None:
        self._is_entry |= ir_module.name == "wrapper"
        if self._is_entry or ir_module.name != "cfunc_wrapper":
            super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:  # Numba builds a pipeline even for these
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def finalize(self) -> None:
        for function in self.get_defined_functions():
            if function.linkage.name == "external":
                self.exports.append(function.name)
                function.linkage = "weak_odr"  # which the linker keeps in any order
        self.waits = self._finalized = True
        if self._is_entry:
            self._emit()

    def _emit(self) -> None:
        """Link all that this calls, at any depth, and make machine code."""
        if not self.waits:
            return
        module, callees, complete = self._final_module, list(self._linking_libraries), []
        seen = set()
        for callee in callees:  # grows as callees are found
            if callee in seen:
                continue
            seen.add(callee)
            if self._is_entry and hasattr(callee, "loader"):
                self.loaders.append(callee.loader)
            elif getattr(callee, "waits", False):
                module.link_in(callee._final_module, preserve=True)
                callees += callee._linking_libraries
            else:
                complete.append(callee)
        for callee in complete:  # last, as only what is already called is taken from these
            module.link_in(callee._get_module_for_linking(), preserve=True)
        for function in self.get_defined_functions():
            if function.linkage.name == "weak_odr":
                function.linkage = "external" if function.name in self.exports else "linkonce_odr"
        self.waits = False
        self._optimize_final_module()
        self._finalize_final_module()
        for variable in self._final_module.global_variables:
            if environment := lookup_environment(variable.name):
                cast(Any, self._codegen).set_env(variable.name, environment)

    def _verify_declare_only_symbols(self) -> None:
        for function in self._final_module.functions:
            ours = function.is_declaration and function.name.startswith("_ZN")
            if ours and not self._codegen._engine.is_symbol_defined(function.name):
                raise LookupError(f"{function.name} is not linked")  # LLVM would end the process

    # Other code may share Numba's helpers with ours, and expects them to be complete.
    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        self._emit()
        return super()._get_module_for_linking()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if name in self.exports:
            self._emit()
        return int(super().get_pointer_to_function(name))


_signatures: dict[Any, Any] = {}


def _remembered_call_type(self: Any, context: Any, args: Any, kws: Any) -> Any:
    """Numba tries all templates of an operator anew at each use, and in each round of inference."""
    key = (self, *args)
    if kws or (signature := _signatures.get(key)) is None:
        signature = BaseFunction.get_call_type(self, context, args, kws)
        # A compiled helper depends on the caller's flags; a built-in does not.
        if not kws and signature is not None and self.get_impl_key(signature) is self.typing_key:
            _signatures[key] = signature
    return signature


@contextmanager
def _waiting(codegen: Any) -> Iterator[None]:
    """Make all new code wait, that of Numba's helpers too. The compiler's lock must be held."""
    library_class, set_env, collecting = codegen._library_class, codegen.set_env, gc.isenabled()

    def set_env_if_emitted(name: str, environment: Any) -> None:
        if codegen._engine.is_symbol_defined(name):
            set_env(name, environment)

    codegen._library_class, codegen.set_env = _Library, set_env_if_emitted
    call_type = Function.get_call_type
    Function.get_call_type = _remembered_call_type  # type: ignore[method-assign]
    gc.disable()  # it would search the compiler's many live objects again and again
    try:
        yield
    finally:
        codegen._library_class, codegen.set_env = library_class, set_env
        Function.get_call_type = call_type  # type: ignore[method-assign]
        if collecting:
            if not gc.get_freeze_count():  # make them old, which spares the next two searches
                gc.freeze()
                gc.unfreeze()
            gc.enable()


class _FixedFlags(Flags):
    """Numba compares flags whenever it types an operator, and would list them each time."""

    def copy(self) -> Any:
        fixed = super().copy()
        values = Flags.values(fixed)
        fixed.values = lambda: values
        return fixed


_bodies: dict[Any, Any] = {}  # compiled without a wrapper, by function and argument types


class _LinkOnce(Compiler):
    def compile_extra(self, func: Any) -> Any:
        state, key = self.state, (func, tuple(self.state.args))
        context, is_entry = state.targetctx, not state.flags.no_cpython_wrapper
        with _waiting(context.codegen()):
            if key not in _bodies:
                state.flags = _FixedFlags(state.flags)
                state.flags.no_cpython_wrapper = True
                _bodies[key] = super().compile_extra(func)
            body = _bodies[key]._replace(metadata={})  # each dispatcher writes its own
            return _entry(body, context, state.flags) if is_entry else body

    def define_pipelines(self) -> Any:
        [passes] = super().define_pipelines()
        if isinstance(self.state.flags, _FixedFlags):  # and not when falling back
            passes.add_pass_after(Borrowing, AnnotateTypes)
            passes.finalize()
        return [passes]


def _entry(body: Any, context: Any, flags: Any) -> Any:
    """The compiled function with a wrapper for Python, as machine code."""
    function = copy(body.fndesc)
    function.env_name += "_entry"  # cached callers hold the body's, without the wrapper's constants
    environment = Environment.from_fndesc(function)
    context = context.subtarget(environment=environment, fndesc=function)
    library = context.codegen().create_library(body.library.name)
    library.enable_object_caching()
    library.add_linking_library(body.library)
    library.exports += body.library.exports
    with ConfigStack().enter(flags), context.push_code_library(library):
        context.create_cpython_wrapper(
            library, function, environment, body.call_helper, flags.release_gil
        )
    entry_point = context.get_executable(library, function, environment)
    context.insert_user_function(entry_point, function, [library])
    return body._replace(
        library=library,
        entry_point=entry_point,
        fndesc=function,
        environment=environment,
        reload_init=library.loaders,  # called before the code is loaded from the cache
        type_annotation="",  # slow to write
    )


@cache
def _is_supported() -> bool:
    try:
        callee = numba.njit(  # type: ignore[call-overload]
            lambda x: x[len(x) - 1], pipeline_class=_LinkOnce, no_cpython_wrapper=True
        )
        numba.njit(lambda x: callee(x), pipeline_class=_LinkOnce)(np.ones(1))
    except Exception:
        log = logging.getLogger(__name__)
        log.info("compiling is slower with Numba %s than with newer ones", numba.__version__)
        log.debug("the trial of the shorter way failed", exc_info=True)
        return False
    return True


class _Pipeline(_LinkOnce):
    """Ours if it works with this Numba, else Numba's own."""

    def compile_extra(self, func: Any) -> Any:
        return (_LinkOnce if _is_supported() else Compiler).compile_extra(self, func)


class _SeparatePipeline(_Pipeline):
    """Gives a kernel the same symbol in every process, so that cached callers find it."""

    def define_pipelines(self) -> Any:
        self.state.func_id.unique_id = 0  # the name holds a digest of the source instead
        return super().define_pipelines()


class _Kernel(CPUDispatcher):
    """What Python calls. Other kernels call a twin, which needs no wrapper and no machine code."""

    @cached_property
    def _twin(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=_Pipeline)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._twin)


class _SeparateKernel(CPUDispatcher):
    """Python and other kernels call the same machine code."""

    def add_overload(self, cres: Any) -> None:
        super().add_overload(cres)
        function = self.py_func
        cres.library.loader = partial(
            _load, function.__module__, function.__name__, cres.signature.args
        )


def _load(module_name: str, name: str, argument_types: tuple[Any, ...]) -> None:
    getattr(import_module(module_name), name).compile(argument_types)


def kernel(function: Callable[..., Any], options: dict[str, Any], is_separate: bool) -> Any:
    """As `numba.njit(**options)(function)`, but compiled by this pipeline."""
    options = options | {"nopython": True, "no_cfunc_wrapper": True}
    if is_separate:
        return _SeparateKernel(function, targetoptions=options, pipeline_class=_SeparatePipeline)
    return _Kernel(function, targetoptions=options, pipeline_class=_Pipeline)
