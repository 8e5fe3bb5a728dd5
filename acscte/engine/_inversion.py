"""The forward model, and its inversion by iteration (section 3.6)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.compile import kernel
from ._lanes import absolute, larger, load, store, total, zeros
from ._strips import copy_out
from ._tables import Image
from ._transfer import Transfer
from ._workspace import Strip, map_strips

# Residuals below this many electrons never count against convergence.
_TOLERANCE = 0.5


class Progress(NamedTuple):
    """Sums over pixels, in electrons, that show whether an inversion converged."""

    last_step: float
    correction: float


#: That of a single backward pass: no iteration followed, so convergence was not measured.
UNCHECKED = Progress(np.inf, 0.0)


def forward(image: Image, transfer: Transfer, out: Image, threads: int | None = None) -> None:
    """Set ``out`` to what the readout adds to ``image``."""

    def trail(strip: Strip) -> None:
        strip.read_out(transfer.passes)
        copy_out(np.subtract(strip.charge, strip.given, out=strip.change), out[:, strip.columns])

    map_strips(trail, image, transfer, threads)


def invert(
    image: Image,
    transfer: Transfer,
    out: Image,
    *,
    iterations: int,
    damping: float = 0.0,
    threads: int | None = None,
) -> Progress:
    """Set ``out`` to what takes ``image`` back to before the readout.

    Passes are undone one by one, which converges however dense the traps are, since
    each is a small perturbation. calacs iterates on all of its passes at once.
    Residuals below ``damping`` electrons are damped, except in the last iteration.
    In the midpoint scheme without damping, the first iteration is a backward pass. If it is the
    only one, all passes are run backwards at once.
    """
    only_backwards = transfer.scheme == "midpoint" and iterations == 1 and not damping
    passes_at_once = transfer.passes if transfer.scheme == "calacs" or only_backwards else 1

    def correct(strip: Strip) -> Progress:
        steps = [_iterate(strip, passes_at_once, iterations, damping)]
        if passes_at_once < transfer.passes:
            undone = strip.change.copy()
            for _ in range(transfer.passes - 1):
                strip.given[:] = strip.charge
                steps.append(_iterate(strip, 1, iterations, damping))
                undone += strip.change
            strip.change[:] = undone
        copy_out(strip.change, out[:, strip.columns])
        return summed(steps)

    return summed(map_strips(correct, image, transfer, threads))


def summed(parts: Sequence[Progress]) -> Progress:
    """Combine the progress of several strips or passes."""
    return Progress(sum(each.last_step for each in parts), sum(each.correction for each in parts))


def _iterate(strip: Strip, passes: int, iterations: int, damping: float) -> Progress:
    """Leave the source of ``given`` in ``charge``, and their difference in ``change``."""
    if strip.transfer.scheme == "midpoint" and not damping:
        # A midpoint pass run backwards is a far better start than the observed image.
        strip.scale *= -1
        strip.read_out(passes)
        strip.scale *= -1
        np.subtract(strip.charge, strip.given, out=strip.change)
        iterations -= 1
        if iterations == 0:
            return UNCHECKED
    else:
        strip.change[:] = 0
    for remaining in reversed(range(iterations)):
        strip.read_out(passes)
        damping_variance = damping**2 if remaining else 0.0
        tolerance = _TOLERANCE + 2 * damping
        sums = _add_residual(strip.given, strip.charge, strip.change, damping_variance, tolerance)
    return Progress(*sums)


@kernel
def _add_residual(
    observed: Image, charge: Image, change: Image, damping_variance: float, tolerance: float
) -> tuple[float, float]:
    """Add ``observed - charge`` to ``change``; put the new estimate in ``charge``."""
    last_step = correction = zeros()
    for j in range(len(observed)):
        residual = load(observed, j) - load(charge, j)
        if damping_variance:
            square = residual * residual
            residual = residual * square / (square + damping_variance)
        changed = load(change, j) + residual
        store(change, j, changed)
        store(charge, j, load(observed, j) + changed)
        last_step = last_step + larger(absolute(residual) - tolerance, 0)
        correction = correction + absolute(changed)
    return total(last_step), total(correction)
