"""The trap density and release profile that leave a frame's sources symmetric.

Each round corrects the frames and measures what asymmetry is left. The derivatives come
from a surrogate image.
"""

from functools import partial

import numpy as np

from ... import engine
from ..._core.errors import AcscteError
from ..._core.progress import tracked
from ..._core.types import Floats
from ...calibration._quadrants import Quadrant
from ...models import Traps
from ...symmetry import LAG_EDGES, Asymmetry, Weighting, find_peaks, find_strength
from .._fit.goodness import stated
from .._fit.least_squares import Solution, best_step
from .._fit.nodes import Nodes
from .._fit.results import TrapFit
from .._fit.surrogate import Bins, SurrogateImage
from .detection import require_trails, too_few_sources

# Fainter peaks are shaped by the read noise as much as by the traps.
_FAINTEST, _FEWEST_SOURCES = 200, 200
# The method's own error, in electrons of level among the traps that the sky hides.
_METHOD_LEVEL = 8.0
_COPIES, _STEP = 16, 0.05
# Sources are chosen anew until a round lowers the chi-squared by less than twice the first,
# and the fit ends at the second.
_CLOSE, _SETTLED = 3.0, 0.3
_MOST_ROUNDS = 24


def fit_by_symmetry(quadrants: list[Quadrant], direction: str, progress: bool) -> TrapFit:
    """Fit one direction."""
    regions = [each.region_toward(direction) for each in quadrants]
    observed = [each.charge for each in regions]
    sky = float(np.median([np.median(each[::4, ::4]) for each in observed]))
    nodes = Nodes(direction, 1.1 * LAG_EDGES[direction][-1], sky)

    def corrected(traps: Traps, strength: float = 1.0) -> list[engine.Image]:
        traps = traps.replace(iterations=1)
        return [
            each.corrected(traps, direction, strength, each.region.filtered_noise).toward(direction)
            for each in quadrants
        ]

    parameters = nodes.start()
    first = find_strength(
        regions, lambda strength: corrected(nodes.traps(parameters), strength), direction=direction
    )
    require_trails(first, direction)
    parameters[: len(nodes.charges)] += np.log(first.value)
    is_close, task = False, f"Fitting {direction} traps" if progress else None
    for done in tracked(range(_MOST_ROUNDS), task, unit="round", total=np.inf):
        scenes = corrected(nodes.traps(parameters))
        if not is_close:
            sources = find_peaks(regions, scenes, _FAINTEST)
            if len(sources) < _FEWEST_SOURCES:
                raise AcscteError(
                    f"{too_few_sources(len(sources))} Or fit only a strength (--strength-only)."
                )
            asymmetry = Asymmetry(sources, LAG_EDGES[direction])
            before = asymmetry.pixels(observed)
        after = before + asymmetry.expected(asymmetry.pixels(scenes) - before)
        if not is_close:
            asymmetry.avoid_other_sources(after)
            weighting = Weighting(asymmetry, before, after, is_serial=direction == "serial")
            surrogate = SurrogateImage(
                quadrants[0], direction, _bins(asymmetry, before), _COPIES, shared=True
            )
        if not done:
            nodes.longest_trail = weighting.longest_trail(before)
        left = weighting.of(after)
        removed = asymmetry.means(asymmetry.of(after - before))
        slopes = _slopes(nodes, parameters, surrogate, removed, weighting)
        fit, gain = best_step(left, slopes, parameters, nodes.roughness, nodes.bounds())
        # A poor fit has a large chi-squared, and noisy derivatives then always promise a gain.
        misfit = max(float(left @ left) / weighting.expected, 1.0)
        if is_close and gain < _SETTLED * misfit:
            break
        parameters = parameters + fit.x * (0.5 if done > _MOST_ROUNDS / 2 else 1)
        is_close = is_close or gain < _CLOSE * misfit or done == _MOST_ROUNDS // 3
    else:
        raise AcscteError(
            f"The fit of the {direction} traps does not settle. Check the readout, and that the "
            "frames have not been corrected or resampled."
        )
    goodness = partial(weighting.goodness, before, after)
    solution = Solution.of(
        parameters, fit.jac, len(left), weighting.scatter(slopes), after, goodness
    )
    peaks = np.bincount(sources.family, sources.peak) / np.bincount(sources.family) + sky
    density, profile = nodes.tables(solution, (peaks.min(), peaks.max()), sky, _METHOD_LEVEL)
    table = asymmetry.table(before=before, after=after)
    table.meta.update(stated(solution.goodness, direction))
    return TrapFit(nodes.traps(parameters), density, profile, table)


def _bins(asymmetry: Asymmetry, before: Floats) -> Bins:
    sources = asymmetry.sources
    peak = before[:, asymmetry.reach]
    level = sources.columns_of([each.charge for each in sources.regions], 0)[:, 0]
    intensity, sky, transfers = (
        asymmetry.means(each[:, None]).ravel()
        for each in (peak, level - peak, sources.transfers * 1.0)
    )
    trails = asymmetry.means(asymmetry.of(before)).swapaxes(1, 2).reshape(len(sky), -1)
    # A trail falls steadily, so what rises again is noise.
    trails = np.minimum.accumulate(np.where(trails, trails, trails.max(1, keepdims=True)), axis=1)
    return Bins(intensity, sky, transfers, trails, asymmetry.edges)


def _slopes(
    nodes: Nodes,
    parameters: Floats,
    surrogate: SurrogateImage,
    removed: Floats,
    weighting: Weighting,
) -> Floats:
    """Return the derivative of each weighted residual (rows) by each parameter."""
    passes = surrogate.passes(nodes.traps(parameters), 1.0)
    here, *moved = (
        surrogate.correction(nodes.traps(parameters + step), 1.0, passes)
        .reshape(len(removed), removed.shape[2], -1)
        .swapaxes(1, 2)
        for step in _STEP * np.eye(len(parameters) + 1, len(parameters), -1)
    )
    # In each family, scale the surrogate image's correction to that of the frames.
    real, small = (weighting.residuals(each).reshape(len(each), -1) for each in (removed, here))
    scale = (real * small).sum(axis=1) / np.maximum((small**2).sum(axis=1), 1e-12)
    scale = scale.clip(0.5, 2)[:, None, None]
    return np.transpose([weighting.residuals(scale * (each - here)) for each in moved]) / _STEP
