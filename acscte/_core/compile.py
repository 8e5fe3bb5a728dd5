"""How the kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from numba import njit

from .kernel_cache import KernelCache


def kernel(function: Callable[..., object]) -> Any:
    """Compile without the GIL, so that plain threads share the work.

    numba's own thread pools are avoided: none is safe under both fork and threads.
    Where the package's folder is read-only, numba caches in the user's cache folder.
    """
    compiled = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # There may be no writable folder at all, or no source file.
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)  # noqa: SLF001
    return compiled


# Python never calls a helper, and the code by which it could takes long to compile.
_helper = partial(njit, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
#: For helpers that are compiled into their callers.
inlined = _helper(forceinline=True)
#: The same without reference counting, which doubles the time of the readout.
#: Such a helper must neither allocate nor return an array.
inlined_uncounted = _helper(forceinline=True, _nrt=False)
#: For long helpers of that kind, which would take seconds to compile into each caller.
uncounted = _helper(_nrt=False)
