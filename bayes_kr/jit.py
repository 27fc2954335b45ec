"""Compiling with numba, through disk caches that mend themselves."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import Cache, FunctionCache


def _load_or_forget(cache: Cache, sig: Any, target_context: Any) -> Any:
    """numba's own loading lets a damaged file stop the program on every run."""
    try:
        return Cache.load_overload(cache, sig, target_context)
    except Exception:  # a damaged file can raise anything while it is unpickled
        try:
            cache.flush()
        except OSError:  # saving would read the damaged index again
            cache.disable()
        return None


def _save_if_possible(cache: Cache, sig: Any, data: Any) -> None:
    with suppress(OSError):
        Cache.save_overload(cache, sig, data)


class _FolderCache(FunctionCache):
    """numba watches only a function's own file, and so would keep old code of what that calls.

    A kernel calls nothing outside its folder, so this watches the folder.
    """

    load_overload = _load_or_forget
    save_overload = _save_if_possible

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        sources = sorted(Path(inspect.getfile(function)).parent.glob("[!.]*.py"))
        self._folder_digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return *super()._index_key(sig, codegen), self._folder_digest


def cached(**options: Any) -> Callable[[Any], Any]:
    """Like ``numba.njit(cache=True, **options)``."""

    def decorate(function: Any) -> Any:
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no folder can be written, so each process compiles
            compiled._cache = _FolderCache(function)
        return compiled

    return decorate


@contextmanager
def mending_other_caches() -> Iterator[None]:
    """Within the block, functions that another library compiles also outlive damaged files.

    PyTensor makes its numba functions as it goes, so there is no cache object to replace.
    The caller must keep other threads out of the block.
    """
    FunctionCache.load_overload = _load_or_forget  # type: ignore[method-assign]
    FunctionCache.save_overload = _save_if_possible  # type: ignore[method-assign]
    try:
        yield
    finally:
        del FunctionCache.load_overload, FunctionCache.save_overload
