"""The trap density and release profile that leave a frame's sources symmetric.

Each round corrects the frames and measures what asymmetry is left. The derivatives come
from a surrogate image.
"""

from functools import partial

import numpy as np

from ... import engine
from ..._core.errors import AcscteError
from ..._core.progress import tracked
from ..._core.threads import thread_limit, thread_map
from ..._core.types import Floats
from ...models import Traps
from ...symmetry import LAG_EDGES, Asymmetry, Weighting, find_peaks, find_strength
from .._fit.goodness import stated
from .._fit.least_squares import Solution, best_step, single_steps
from .._fit.node_tables import node_tables
from .._fit.nodes import Nodes
from .._fit.results import TrapFit
from .._fit.surrogate import Bins, SurrogateImage
from .._quadrants import Quadrant
from .detection import require_trails, too_few_sources

# Fainter peaks are shaped by the read noise as much as by the traps.
_FAINTEST = 200
_FEWEST_SOURCES = 200
# The traps below the sky cannot be measured. Their number is uncertain by the trap density at the
# sky times this many electrons.
_LEVEL_ERROR = 8.0
# Of each bin in the surrogate image.
_COPIES = 16
# For the derivatives by the parameters.
_STEP = 0.05
# Sources are chosen anew until a round lowers the cost by less than this,
_CLOSE = 3.0
# or until this round.
_LAST_CHOOSING_ROUND = 8
# The fit ends when a round would lower the cost by less than this.
_SETTLED = 0.3
# After this round it takes only half of each step, in case it is swinging to and fro.
_LAST_FULL_STEP = 12
_MOST_ROUNDS = 24


def fit_by_symmetry(quadrants: list[Quadrant], direction: str, progress: bool) -> TrapFit:
    """Fit one direction."""
    frames = _Frames(quadrants, direction)
    nodes = Nodes(direction, 1.1 * LAG_EDGES[direction][-1], frames.sky)
    parameters = _first_parameters(frames, nodes)
    is_close = False
    task = f"Fitting {direction} traps" if progress else None
    for number in tracked(range(_MOST_ROUNDS), task, unit="round", total=np.inf):
        scenes = frames.corrected(nodes.traps(parameters))
        if not is_close:
            sample = _Sample(frames, scenes)
        if number == 0:
            nodes.longest_trail = sample.weighting.longest_trail(sample.before)
        after = sample.after(scenes) if is_close else sample.first_after
        left = sample.weighting.of(after)
        slopes = sample.slopes(nodes, parameters, after)
        fit, gain = best_step(left, slopes, parameters, nodes.roughness, nodes.bounds())
        # A poor fit has a large chi-squared, and noisy derivatives then always promise a gain.
        misfit = max(float(left @ left) / sample.weighting.expected, 1.0)
        if is_close and gain < _SETTLED * misfit:
            break
        parameters = parameters + (fit.x if number <= _LAST_FULL_STEP else fit.x / 2)
        if gain < _CLOSE * misfit or number == _LAST_CHOOSING_ROUND:
            is_close = True
    else:
        raise AcscteError(
            f"The fit of the {direction} traps does not settle. Check the readout, and that the "
            "frames have not been corrected or resampled."
        )
    goodness = partial(sample.weighting.goodness, sample.before, after)
    scatter = sample.weighting.scatter(slopes)
    solution = Solution.of(parameters, fit.jac, len(left), scatter, after, goodness)
    peaks = sample.family_peaks() + frames.sky
    density, profile = node_tables(nodes, solution, peaks, frames.sky, _LEVEL_ERROR)
    trails = sample.asymmetry.table(before=sample.before, after=after)
    trails.meta.update(stated(solution.goodness, direction))
    return TrapFit(nodes.traps(parameters), density, profile, trails)


class _Frames:
    """The quadrants, turned so that one direction's transfer is toward row 0."""

    def __init__(self, quadrants: list[Quadrant], direction: str) -> None:
        self.quadrants = quadrants
        self.direction = direction
        self.regions = [each.region_toward(direction) for each in quadrants]
        self.observed = [each.charge for each in self.regions]
        self.sky = float(np.median([np.median(each[::4, ::4]) for each in self.observed]))

    def corrected(self, traps: Traps, strength: float = 1.0) -> list[engine.Image]:
        """Return the images without the trails of these traps."""
        traps = traps.replace(iterations=1)
        quadrants = [
            each.corrected(traps, self.direction, strength, each.region.filtered_noise)
            for each in self.quadrants
        ]
        return [each.toward(self.direction) for each in quadrants]


def _first_parameters(frames: _Frames, nodes: Nodes) -> Floats:
    """Return the nodes' start, with its density scaled to the trails."""
    parameters = nodes.start()
    correct = partial(frames.corrected, nodes.traps(parameters))
    strength = find_strength(frames.regions, correct, direction=frames.direction)
    require_trails(strength, frames.direction)
    parameters[: len(nodes.charges)] += np.log(strength.value)
    return parameters


class _Sample:
    """The sources that one correction shows, with their weights and their surrogate image."""

    def __init__(self, frames: _Frames, scenes: list[engine.Image]) -> None:
        sources = find_peaks(frames.regions, scenes, _FAINTEST)
        if len(sources) < _FEWEST_SOURCES:
            raise AcscteError(
                f"{too_few_sources(len(sources))} Or fit only a strength (--strength-only)."
            )
        self.asymmetry = Asymmetry(sources, LAG_EDGES[frames.direction])
        #: Each source's column as it was read, and after the correction that showed it.
        self.before = self.asymmetry.pixels(frames.observed)
        self.first_after = self.after(scenes)
        self.asymmetry.avoid_other_sources(self.first_after)
        self.weighting = Weighting(
            self.asymmetry, self.before, self.first_after, is_serial=frames.direction == "serial"
        )
        self._surrogate = SurrogateImage(
            frames.quadrants[0], frames.direction, self._bins(frames), _COPIES, shared=True
        )

    def after(self, scenes: list[engine.Image]) -> Floats:
        """Return each source's column with as much of a correction as the source needs."""
        change = self.asymmetry.pixels(scenes) - self.before
        return self.before + self.asymmetry.expected(change)

    def family_peaks(self) -> Floats:
        """Return the mean height of each family above the sky."""
        sources = self.asymmetry.sources
        return np.bincount(sources.family, sources.peak) / np.bincount(sources.family)

    def _bins(self, frames: _Frames) -> Bins:
        asymmetry = self.asymmetry
        peak = self.before[:, asymmetry.reach]
        with_sky = asymmetry.sources.pixels_of(frames.observed)
        intensity = asymmetry.means_by_bin(peak).ravel()
        sky = asymmetry.means_by_bin(with_sky - peak).ravel()
        transfers = asymmetry.means_by_bin(asymmetry.sources.transfers).ravel()
        trails = asymmetry.means(asymmetry.of(self.before)).swapaxes(1, 2).reshape(len(sky), -1)
        # A trail falls steadily, so what rises again is noise. A lag that was not measured has
        # the mean 0, and must not pull the later ones down.
        trails = np.where(trails == 0, trails.max(axis=1, keepdims=True), trails)
        trails = np.minimum.accumulate(trails, axis=1)
        return Bins(intensity, sky, transfers, trails, asymmetry.edges)

    def slopes(self, nodes: Nodes, parameters: Floats, after: Floats) -> Floats:
        """Return the derivative of each weighted residual (rows) by each parameter."""
        real_change = self.asymmetry.means(self.asymmetry.of(after - self.before))
        families, _, distances = real_change.shape
        passes = self._surrogate.passes(nodes.traps(parameters), 1.0)

        def surrogate_change(step: Floats) -> Floats:
            with thread_limit(1):  # The image is too small to share.
                by_bin = self._surrogate.correction(nodes.traps(parameters + step), 1.0, passes)
            return by_bin.reshape(families, distances, -1).swapaxes(1, 2)

        here, *moved = thread_map(surrogate_change, single_steps(len(parameters), _STEP), None)
        # In each family, scale the surrogate image's correction to that of the frames.
        residuals = self.weighting.residuals
        real = residuals(real_change).reshape(families, -1)
        surrogate = residuals(here).reshape(families, -1)
        scale = (real * surrogate).sum(axis=1) / np.maximum((surrogate**2).sum(axis=1), 1e-12)
        scale = scale.clip(0.5, 2)[:, None, None]
        return np.transpose([residuals(scale * (each - here)) for each in moved]) / _STEP
