"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

Kernel = Callable[..., Any]


def _compile(function: Kernel, **options: Any) -> Kernel:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # No folder can hold the cache: the code is in a zip, or the disk is read-only.
        return numba.njit(**options)(function)


def kernel(function: Kernel) -> Kernel:
    """Compile on first call, single-threaded and free of the GIL, cached where possible."""
    return _compile(function)


def inlined(function: Kernel) -> Kernel:
    """Like `kernel`, for a small helper that belongs inside its callers' loops."""
    return _compile(function, forceinline=True)
