"""Compiling with numba, through disk caches that mend themselves."""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import Cache, FunctionCache

# Imports at the top level of a file. Parsing the files in full would delay every fit.
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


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


def source_digest(*files: str | Path) -> str:
    """A checksum of these source files and of all that they import from their own package.

    It is the key of every cache of machine code, so that an edit to a shared function reaches the
    kernels that inlined it.
    """
    sources: dict[Path, bytes] = {}
    pending = [Path(file) for file in files]
    while pending:
        if (path := pending.pop()) in sources or not path.is_file():
            continue
        sources[path] = path.read_bytes()
        package = next((p for p in path.parents if p.name == __package__), None)
        for first, *rest in _imported_names(sources[path]):
            if package and first == package.name and rest:
                pending.append(package.joinpath(*rest).with_suffix(".py"))
            elif not package:
                pending.append(path.with_name(f"{first}.py"))
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()


def _imported_names(source: bytes) -> Iterator[list[str]]:
    """For each ``from a.b import c``, both ``a.b`` and ``a.b.c``, since either may be a module."""
    for module, names in _IMPORT.findall(source.decode()):
        yield module.split(".")
        yield from ([*module.split("."), name] for name in re.findall(r"\w+", names))


class _SourceCache(FunctionCache):
    """numba watches only a function's own file. This cache also watches what the file imports."""

    load_overload = _load_or_forget
    save_overload = _save_if_possible

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._digest = source_digest(inspect.getfile(function))

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return *super()._index_key(sig, codegen), self._digest


def cached(**options: Any) -> Callable[[Any], Any]:
    """Like ``numba.njit(cache=True, **options)``."""

    def decorate(function: Any) -> Any:
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no folder can be written, so each process compiles
            compiled._cache = _SourceCache(function)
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
