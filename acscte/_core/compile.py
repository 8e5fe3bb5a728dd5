"""How the kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit

from .kernel_cache import KernelCache


def kernel(function: Callable[..., object]) -> Any:
    """Compile without the GIL, so that plain threads share the work.

    numba's own thread pools are avoided: none is safe under both fork and threads.
    Where the package's folder is read-only, numba caches in the user's cache folder.
    """
    compiled = njit(nogil=True, error_model="numpy")(function)
    # There may be no writable folder at all, or no source file.
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)  # noqa: SLF001
    return compiled


#: For helpers that are compiled into their callers.
inlined = njit(error_model="numpy", forceinline=True)
#: The same without reference counting, which doubles the time of the readout.
#: Such a helper must neither allocate nor return an array.
inlined_uncounted = njit(error_model="numpy", forceinline=True, _nrt=False)
#: For long helpers of that kind, which would take seconds to compile into each caller.
uncounted = njit(error_model="numpy", _nrt=False)
