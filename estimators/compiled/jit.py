"""The decorators that compile the hot loops, and where their machine code is kept.

numba's own cache gives up where it cannot write, even if the code is already there, as in a
container image. It also misses a change to a function in another file. This one does neither.
It rests on private parts of numba, and gives way to numba's own cache if those have changed.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# As in numpy, a division by zero gives inf or nan. Nothing takes these functions' addresses.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def jit(function: F) -> F:
    """Compile `function` at its first call, keep the result on disk, and release the GIL."""
    return cast(F, _cached(numba.njit(function, nogil=True, **_OPTIONS)))


def jit_with_gil(function: F) -> F:
    """Like `jit`, for a loop that reads Python objects."""
    return cast(F, _cached(numba.njit(function, **_OPTIONS)))


def inline(function: F) -> F:
    """A step of a compiled loop, which allocates nothing. Python cannot call it."""
    # Without reference counts, passing an array costs no atomic operation.
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(function, **options, **_OPTIONS))


def _cached(dispatcher: Any) -> Any:
    try:
        dispatcher._cache = _Caches(dispatcher.py_func)
    except OSError:  # no source file, as in a zipped or frozen program
        pass
    except (ImportError, AttributeError, TypeError, RuntimeError):  # numba has changed inside
        with contextlib.suppress(RuntimeError):  # it finds nowhere to write
            dispatcher.enable_caching()
    return dispatcher


def _folders(source: Path) -> list[Path]:
    """NUMBA_CACHE_DIR if it is set; otherwise beside the source, then the user's cache."""
    name = f"{source.parent.name}-{hashlib.sha256(bytes(source.parent)).hexdigest()[:16]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, name)]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [source.parent / "__pycache__", Path(user, "streamproc", name)]
    return [folder for folder in folders if folder.is_absolute()]  # "~" stays without a home


@functools.cache
def _stamp(module_name: str) -> bytes:
    """A digest of a module's source, and of those that it takes compiled code from."""
    module = sys.modules[module_name]
    compiled = (numba.core.dispatcher.Dispatcher, numba.core.extending._Intrinsic)
    used = {
        value.__module__
        for value in vars(module).values()
        if isinstance(value, compiled)
        or (inspect.isfunction(value) and value.__module__.startswith("estimators.compiled."))
    }
    digest = hashlib.sha256(Path(getattr(module, "__file__", "")).read_bytes())
    for name in sorted(used - {module_name}):
        digest.update(_stamp(name))
    return digest.digest()


class _Locator:
    """Tells numba's cache which folder to use. The method names are numba's."""

    def __init__(self, function: Any, folder: Path) -> None:
        self._function, self._folder = function, folder
        self._py_file = function.__code__.co_filename

    def from_function(self, *_: object) -> "_Locator":
        return self

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> bytes:
        return _stamp(self._function.__module__)

    def get_disambiguator(self) -> str:
        return "jit"


class _Caches:
    """Loads from the first folder that has the code, and saves to the first that takes it."""

    def __init__(self, function: Any) -> None:
        from numba.core import caching

        self._caches = []
        for folder in _folders(Path(function.__code__.co_filename).resolve()):
            locators = {"_locator_classes": [_Locator(function, folder)]}
            impl = type("Impl", (caching.CompileResultCacheImpl,), locators)
            cache = type("Cache", (caching.FunctionCache,), {"_impl_class": impl})
            self._caches.append(cache(function))
        self.cache_path = self._caches[0].cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache in self._caches:
            try:
                if (found := cache.load_overload(signature, context)) is not None:
                    return found
            except Exception:  # a damaged pickle can raise anything; compile again
                with contextlib.suppress(OSError):
                    cache.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for cache in self._caches:
            with contextlib.suppress(OSError):
                cache.save_overload(signature, compiled)
                return
