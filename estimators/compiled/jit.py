"""The decorators that compile the hot loops.

They check no bounds. Code that reads untrusted bytes takes those of `checked`.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler

from estimators.compiled import cache

F = TypeVar("F", bound=Callable[..., Any])

# As in numpy, a division by zero gives inf or nan. Nothing takes these functions' addresses.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Without reference counts, passing an array costs no atomic operation.
_STEP = {"no_cpython_wrapper": True, "_nrt": False}
# What the libraries below rest on. A numba that lacks any of it compiles in its own, slower way.
_PRIVATE = {"_finalize_final_module", "_finalize_dynamic_globals", "_ensure_finalized"}


def jit(function: F, **options: bool) -> F:
    """Compile `function` at its first call, keep the result on disk, and release the GIL."""
    return cast(F, cache.cached(_dispatcher(function, nogil=True, **options)))


def jit_with_gil(function: F, **options: bool) -> F:
    """Like `jit`, for a loop that reads Python objects, or that is too short to give up the GIL.

    While other threads are busy, getting the GIL back takes longer than such a loop.
    """
    return cast(F, cache.cached(_dispatcher(function, **options)))


def step(function: F, **options: bool) -> F:
    """A step of a compiled loop, which allocates nothing. Python cannot call it."""
    dispatcher = _dispatcher(function, pipeline_class=_StepCompiler, **_STEP, **options)
    # numba would compile a step again for each constant that is passed to it, to no gain: LLVM
    # folds those constants when it optimises the caller.
    if typed := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda arguments, named: typed(
            tuple(map(numba.types.unliteral, arguments)), named
        )
    return cast(F, dispatcher)


def inline(function: F, **options: bool) -> F:
    """A `step` that is always copied into its callers, which takes longer to compile."""
    return step(function, forceinline=True, **options)


def _dispatcher(function: Any, **options: Any) -> Any:
    cache.remember_source(function)
    return numba.njit(function, **options, **_OPTIONS)


class _StepLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A step's LLVM code, which is only ever linked into its callers.

    numba would also make machine code of it, which nothing runs.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _UnoptimisedStepLibrary(_StepLibrary):
    """Leaves the optimising to the loop that the step ends up in, which does it all again anyway.

    Steps that check bounds run slower that way, so they do not use this.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass


class _StepCompiler(compiler.Compiler):  # type: ignore[misc]
    """numba's compiler, with one of those libraries in place of its own."""

    def define_pipelines(self) -> Any:
        state, generator = self.state, self.state.targetctx.codegen()
        if hasattr(generator, "_data_layout") and _PRIVATE.issubset(dir(codegen.JITCodeLibrary)):
            kind = _StepLibrary if state.flags.boundscheck else _UnoptimisedStepLibrary
            state.library = kind(generator, state.func_id.func_qualname)
        return super().define_pipelines()
