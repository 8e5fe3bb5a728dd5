"""Slow results that many tests ask for alike, computed once in a run and shared by its workers."""

import hashlib
import os
import pickle
import time

from acscte.simulation import _readout

# In seconds. A quicker result is not worth its file.
WORTH_KEEPING = 0.02


def shared(function, folder):
    """Return ``function`` with its results kept in ``folder``. Each caller gets its own copy."""

    def call(*arguments, **options):
        digest = hashlib.sha256(pickle.dumps((arguments, options))).hexdigest()
        path = folder / f"{function.__name__}-{digest}"
        if path.exists():
            return pickle.loads(path.read_bytes())
        start = time.perf_counter()
        result = function(*arguments, **options)
        if time.perf_counter() - start > WORTH_KEEPING:
            # Another worker must never see half a file.
            part = path.with_suffix(f".{os.getpid()}-{id(result)}")
            part.write_bytes(pickle.dumps(result))
            part.replace(path)
        return result

    return call


def share_results(patch, folder):
    """Share the simulator's readouts."""
    patch.setattr(_readout, "read_out", shared(_readout.read_out, folder))
