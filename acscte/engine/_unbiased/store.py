"""Weights that have been fitted once, kept in memory and in the user's cache folder."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.config.paths import get_cache_dir_path

from ..._core.atomic import atomic_write
from ..._core.kernel_cache import source_digest
from ..._core.progress import announce
from ..._core.threads import thread_map
from .._tables import trap_tables
from .fit import Weights, fit_weights
from .trial_readout import Conditions

_FOLDER_VARIABLE = "ACSCTE_CACHE"

_in_memory: dict[str, Weights] = {}


class Request(NamedTuple):
    """The arguments of `fit_weights`."""

    conditions: Conditions
    copies: int


def stored_weights(requests: Sequence[Request], threads: int | None) -> list[Weights]:
    """Return the results of `fit_weights`, which runs only where no sound file has them."""
    names = [_file_name(*request) for request in requests]
    missing = {}
    for name, request in zip(names, requests, strict=True):
        if weights := _in_memory.get(name) or _read(name):
            _in_memory[name] = weights
        else:
            missing[name] = request

    def fit(name: str) -> None:
        _in_memory[name] = fit_weights(*missing[name])
        _write(name, _in_memory[name])

    if missing:
        announce(f"Fitting {len(missing)} set(s) of weights for 'unbiased'. They will be kept.")
    thread_map(fit, list(missing), threads)
    return [_in_memory[name] for name in names]


def _file_name(conditions: Conditions, copies: int) -> str:
    """Return a hash of all that the weights depend on, with the code that fits them."""
    numbers = (
        source_digest(Path(__file__)),
        conditions.traps.scheme,
        conditions.passes,
        conditions.method,
        conditions.read_noise,
        conditions.sky,
        conditions.depth,
        copies,
    )
    digest = hashlib.sha256(repr(numbers).encode())
    for table in trap_tables(conditions.traps, conditions.date):
        digest.update(np.asarray(table).tobytes())
    return f"{digest.hexdigest()[:32]}.npz"


def _folder() -> Path:
    folder = Path(os.environ.get(_FOLDER_VARIABLE) or get_cache_dir_path("acscte")) / "weights"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _read(name: str) -> Weights | None:
    try:
        with (_folder() / name).open("rb") as file, np.load(file) as arrays:
            return Weights(**arrays)
    except Exception:  # A damaged file can raise anything. The archive has checksums.
        return None


def _write(name: str, weights: Weights) -> None:
    # There may be no writable folder, or no home. The correction runs all the same.
    with suppress(OSError, RuntimeError), atomic_write(_folder() / name, overwrite=True) as file:
        np.savez(file, **weights._asdict())
