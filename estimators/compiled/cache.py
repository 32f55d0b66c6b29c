"""Where compiled code is kept, and when it is still good.

numba's own cache gives up where it cannot write, even if the code is already there, as in a
container image. It misses a change to a function or a constant in another file, and to the
compiler's flags. It also takes only code for the very model of processor that it runs on. This
cache does none of that. It rests on private parts of numba, and gives way to numba's own cache if
those have changed.
"""

import contextlib
import enum
import functools
import hashlib
import inspect
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any, cast

import numba
import numpy as np

PORTABLE_CPU = "x86-64-v3"
"""Code compiled under this NUMBA_CPU_NAME, and an empty NUMBA_CPU_FEATURES, serves any processor
that has the features below, unless there is code for its own model."""
_PORTABLE_FEATURES = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
# The variables of numba's that change the code which it generates.
_FLAGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_LIBRARIES = ("numba", "llvmlite", "numpy", "math")

_log = logging.getLogger("estimators")
_watchers: list[Callable[[], None]] = []


@contextlib.contextmanager
def before_compiling(watcher: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `watcher` once, when the first loop is missing from the cache."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            _watchers.remove(watcher)


def remember_source(function: Any) -> None:
    """Read the function's file now, since an upgrade may replace it before it is compiled."""
    with contextlib.suppress(OSError):
        _source(function.__code__.co_filename)


def cached(dispatcher: Any) -> Any:
    try:
        dispatcher._cache = _Caches(dispatcher)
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
def _source(filename: str) -> bytes:
    return hashlib.sha256(Path(filename).read_bytes()).digest()


def _stamp(dispatcher: Any) -> bytes:
    """A digest of all that a function's machine code depends on."""
    digest = hashlib.sha256(repr([getattr(numba.config, name, None) for name in _FLAGS]).encode())
    for part in _ingredients(dispatcher, set()):
        digest.update(part)
    return digest.digest()


def _ingredients(value: Any, seen: set[int]) -> Iterator[bytes]:
    """A constant's value, or a function's options and source with those of all that it names."""
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, int | float | str | bytes | np.generic | enum.Enum):
        yield repr(value).encode()
    elif isinstance(value, tuple | enum.EnumMeta):
        for item in cast(Any, value):
            yield from _ingredients(item, seen)
    elif isinstance(value, type):
        yield repr(getattr(value, "_fields", value.__name__)).encode()
    elif isinstance(value, numba.core.dispatcher.Dispatcher):
        yield repr(sorted(value.targetoptions.items())).encode()
        yield from _ingredients(value.py_func, seen)
    elif isinstance(value, numba.core.extending._Intrinsic):
        yield from _ingredients(value._defn, seen)
    elif inspect.isfunction(value) and id(value) not in seen and _is_ours(value.__module__):
        seen.add(id(value))
        yield _source(value.__code__.co_filename)
        names = dict.fromkeys(_names(value.__code__))
        named = [value.__globals__.get(name) for name in names]
        for module in [m for m in named if inspect.ismodule(m) and _is_ours(m.__name__)]:
            named += [vars(module).get(name) for name in names]
        yield from _ingredients((*named, value.__defaults__), seen)


def _is_ours(module_name: str) -> bool:
    return module_name.partition(".")[0] not in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code names, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _Locator:
    """Tells numba's cache which folder to use. The method names are numba's."""

    def __init__(self, function: Any, folder: Path) -> None:
        self._folder, self._py_file = folder, function.__code__.co_filename

    def from_function(self, *_: object) -> "_Locator":
        return self

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> bytes:
        return b""  # `_Caches` sets the stamp later, once the whole module has run

    def get_disambiguator(self) -> str:
        return "jit"


class _Caches:
    """Loads from the first folder that has the code, and saves to the first that takes it."""

    def __init__(self, dispatcher: Any) -> None:
        from numba.core import caching

        self._dispatcher, function = dispatcher, dispatcher.py_func
        _source(function.__code__.co_filename)
        self._caches = []
        for folder in _folders(Path(function.__code__.co_filename).resolve()):
            locators = {"_locator_classes": [_Locator(function, folder)]}
            impl = type("Impl", (caching.CompileResultCacheImpl,), locators)
            cache = type("Cache", (caching.FunctionCache,), {"_impl_class": impl})
            self._caches.append(cache(function))
        self.cache_path = self._caches[0].cache_path
        if self._caches[0]._cache_file._source_stamp != b"":
            raise AttributeError("numba keeps the stamp elsewhere")
        if not (hasattr(self._caches[0], "_index_key") and hasattr(self._caches[0], "_impl")):
            raise AttributeError("numba loads its code in another way")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba calls this before each compilation, and so before `save_overload`."""
        stamp = _stamp(self._dispatcher)
        for cache in self._caches:
            cache._cache_file._source_stamp = stamp
        for cache in self._caches:
            try:
                if (found := _load(cache, signature, context)) is not None:
                    return found
            except Exception:  # a damaged pickle can raise anything; compile again
                with contextlib.suppress(OSError):
                    cache.flush()
        _begin_compiling()
        while _watchers:
            _watchers.pop(0)()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for cache in self._caches:
            with contextlib.suppress(OSError):
                cache.save_overload(signature, compiled)
                return
        _report_unwritable()


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """As numba's `load_overload`, which would first import the whole compiler, for 0.4 seconds."""
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    signature, machine, *rest = cache._index_key(signature, context.codegen())
    for target in [machine, *[(machine[0], PORTABLE_CPU, "")] * _runs_portable_code()]:
        if (data := cache._cache_file.load((signature, target, *rest))) is not None:
            return cache._impl.rebuild(context, data)
    return None


@functools.cache
def _runs_portable_code() -> bool:
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return False
    return all(map(features.get, _PORTABLE_FEATURES))


@functools.cache
def _begin_compiling() -> None:
    from numba.core.typing import npydecl

    _log.info("compiling the inner loops, which can take half a minute; later runs reuse them")
    # numba tries every operator on numbers as a ufunc too, and searches its loops each time.
    if find := getattr(npydecl, "ufunc_find_matching_loop", None):
        found = functools.cache(find)
        vars(npydecl)[find.__name__] = lambda ufunc, kinds: found(ufunc, tuple(kinds))


@functools.cache
def _report_unwritable() -> None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    _log.warning(
        "compiled code cannot be saved %s, so every start compiles it again; "
        "set NUMBA_CACHE_DIR to a folder that this user can write to",
        f"in {chosen}" if chosen else "beside the source or in the user's cache",
    )
