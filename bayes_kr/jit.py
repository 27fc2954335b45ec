"""Compiling the package's own kernels, with a disk cache that mends itself."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _MendingCache(FunctionCache):
    """numba's own lets a damaged file, or a full disk, stop the program on every run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything while it is unpickled
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def cached(**options: Any) -> Callable[[Any], Any]:
    """Like ``numba.njit(cache=True, **options)``."""

    def decorate(function: Any) -> Any:
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no folder can be written, so each process compiles
            compiled._cache = _MendingCache(function)
        return compiled

    return decorate
