"""The trap density and release profile that remove the trails (section 3.7)."""

import numpy as np
from astropy.table import QTable

from ..._core import checks
from ..._core.errors import AcscteError
from ..._core.types import Gains, ReadNoises
from ...detector import Readouts
from ...io import Images
from ...models import DIRECTIONS
from .._fit.goodness import stated
from .._fit.node_tables import node_tables
from .._fit.nodes import Nodes
from .._fit.results import NoTrailsError, TrapFit
from .._quadrants import Quadrant, quadrants_of
from .sample import Sample
from .solver import Problem

_FEWEST_WARM_PIXELS = 200
# The traps below the sky cannot be measured. Their number is uncertain by the trap density at the
# sky times this many electrons.
_LEVEL_ERROR = 3.0


def fit_traps(
    image: Images,
    warm_pixels: QTable,
    *,
    direction: str = "parallel",
    readout: Readouts | None = None,
    gain: Gains | None = None,
    read_noise: ReadNoises | None = None,
    progress: bool = False,
) -> TrapFit:
    """Fit the traps whose correction removes the trails of the warm pixels.

    Density and profile are fitted in their logarithms, so they are positive, and
    with a mild penalty on bends, so they are smooth.

    Parameters
    ----------
    image : dict of int to `~astropy.nddata.CCDData`
        The stack from `stack_darks`, or one chip of it.
    warm_pixels : `~astropy.table.QTable`
        From `find_warm_pixels`.
    direction : {"parallel", "serial"}, optional
        Whether to fit the trails along the columns or those along the rows.
    readout, gain, read_noise : optional
        As for `acscte.correct_cte`. The read noise is that of one frame.
    progress : bool, optional
        Count the rounds of the fit on standard error.

    Returns
    -------
    `TrapFit`
        The traps, their errors, and the trails that they leave.

    Raises
    ------
    acscte.AcscteError
        If there are too few warm pixels, or they have no measurable trails.

    Examples
    --------
    >>> from acscte.calibration import find_warm_pixels, fit_traps
    >>> from acscte.simulation import simulate_exposure
    >>> dark = simulate_exposure(dark=True, columns=128, exposure_time=1000).exposure
    >>> fit = fit_traps(dark, find_warm_pixels(dark))
    >>> print(fit.traps.cumulative_traps(1000).round(-2))
    300.0
    """
    quadrants = quadrants_of(image, readout=readout, gain=gain, read_noise=read_noise)
    checks.choice("direction", direction, DIRECTIONS)
    return fit_to_warm_pixels(quadrants, warm_pixels, direction, progress)


def fit_to_warm_pixels(
    quadrants: list[Quadrant], warm_pixels: QTable, direction: str, progress: bool
) -> TrapFit:
    """Fit one direction."""
    sample = Sample.of(quadrants, warm_pixels, direction)
    if len(sample.bin) < _FEWEST_WARM_PIXELS:
        raise AcscteError(
            f"There is too little data: {len(sample.bin)} usable warm pixels, and a fit "
            f"needs {_FEWEST_WARM_PIXELS}. Use longer or larger darks, or fit only the "
            "strength of a model (--strength-only)."
        )
    problem = Problem(quadrants, sample)
    if not problem.sees_trails:
        cure = "If they should have, check the direction of the readout."
        if direction == "serial":
            cure = "Those are faint, and show only in wide frames."
        raise NoTrailsError(
            f"The {len(sample.bin)} warm pixels have no measurable {direction} trails, so "
            f"there is nothing to fit. {cure}"
        )
    nodes = Nodes(direction)
    solution = problem.solve(
        lambda parameters, _: (nodes.traps(parameters), 1.0),
        nodes.start(),
        prior=nodes.roughness,
        bounds=nodes.bounds(),
        progress=f"Fitting {direction} traps" if progress else None,
    )
    intensities = sample.bin_means(sample.intensity)
    sky = float(np.median(sample.sky()))
    density, profile = node_tables(nodes, solution, intensities, sky, _LEVEL_ERROR)
    trails = sample.table(before=problem.observed, after=solution.residuals)
    trails.meta.update(stated(solution.goodness, direction))
    return TrapFit(nodes.traps(solution.parameters), density, profile, trails)
