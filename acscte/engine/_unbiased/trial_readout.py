"""Reading out trial scenes with all their noise, and correcting them adaptively."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load when they are used, which spares other corrections a second.

from ..._core.compile import kernel
from ...models import Traps, passes_needed
from .._correction import Method, correct
from .._inversion import forward
from .._tables import Image
from .._transfer import Transfer, plan_transfer
from .features import decayed

# Single traps make the charge that a packet loses or gains scatter, with a variance of this many
# times that charge. It comes back over about so many rows. Both match the trap-by-trap simulation.
_TRAP_NOISE = 1.0
_RELEASE_ROWS = 4
# Each pass takes its random numbers from so many rows farther on.
_ROWS_APART = 37
# In 500 s, a part 0.5 / q of the pixels has more than q electrons of dark current,
_WARM_ELECTRONS = 0.5
_WARM_RANGE = (7.5, 30_000)
# and this part is hit by a cosmic ray, which leaves about so many electrons in each of its pixels.
_COSMIC_RAYS = 1.35e-3
_RAY_ELECTRONS = 250


@dataclass(frozen=True)
class Conditions:
    """All that the weights depend on."""

    traps: Traps
    date: float | None
    #: That of the adaptive correction.
    method: Method
    read_noise: float
    sky: float = 0.0
    #: The traps that a packet meets, in units of the model's for the whole chip at scale one.
    depth: float = 0.0

    @property
    def passes(self) -> int:
        return self.traps.passes or passes_needed(self.traps, self.depth)

    @property
    def noise(self) -> float:
        return (self.sky + self.read_noise**2) ** 0.5


class Trial(NamedTuple):
    """A scene, in electrons."""

    corrected: Image
    change: Image
    #: What a CCD without traps would have given, with the same noise.
    twin: Image


def mirrored_skies(
    shape: tuple[int, int], sky: float, defects: float, random: np.random.Generator
) -> Image:
    """Return two skies with opposite shot noise, and the defects of ``defects`` times 500 s."""
    chance = random.random(shape)
    counts = np.arange(int(sky + 7 * sky**0.5 + 7))
    charge = np.searchsorted(scipy.special.pdtr(counts, sky), [chance, 1 - chance]).astype(
        np.float32
    )
    warm = defects * _WARM_ELECTRONS / (1 - random.random(shape))
    charge += np.where(warm > _WARM_RANGE[0] * defects, warm.clip(max=_WARM_RANGE[1]), 0)
    rays = random.poisson(defects * _COSMIC_RAYS * chance.size)
    for row, column in random.integers(0, shape, (rays, 2)):
        rows, columns = random.integers(1, 4, 2)
        hit = charge[:, row : row + rows, column : column + columns]
        hit += _RAY_ELECTRONS * random.lognormal(0, 1, hit.shape[1:])
    return charge


def trial(charge: Image, deviates: Image, conditions: Conditions) -> Trial:
    """Read out and correct ``charge``, with standard normal ``deviates`` as the source of noise."""
    transfer = _level_transfer(charge, conditions)
    one_pass = replace(transfer, passes=1)
    image = charge.copy()
    change, levels = np.empty((2, *image.shape), np.float32)
    for n in range(transfer.passes):
        _whole_electron_levels(image, levels)
        forward(levels, one_pass, change, 1)
        image += change
        scatter = np.sqrt(_TRAP_NOISE * np.abs(change))
        scatter *= np.roll(deviates, _ROWS_APART * (n + 1), axis=0)
        image += scatter
        image[1:] -= decayed(scatter, _RELEASE_ROWS)[:-1]
    read_noise = deviates * np.float32(conditions.read_noise)
    image += read_noise
    correct(image, transfer, conditions.method, change)
    return Trial(image + change, change, charge + read_noise)


@kernel
def _whole_electron_levels(image: Image, levels: Image) -> None:
    """Find the level up to which each packet keeps the traps full.

    A trap just above a packet catches its own electron again. So the level follows the charge
    with one electron of slack, which the engine's smooth charge does not have.
    """
    half = np.float32(0.5)
    levels[0] = image[0]
    for j in range(1, len(image)):
        charge, last, level = image[j], levels[j - 1], levels[j]
        for i in range(len(level)):
            level[i] = min(max(last[i], charge[i] - half), charge[i] + half)


def _level_transfer(image: Image, conditions: Conditions) -> Transfer:
    """Return a transfer in which every row meets the same traps."""
    rows, columns = image.shape
    passes = conditions.passes
    sky = np.full(columns, conditions.sky, np.float32)
    return replace(
        plan_transfer(image[:1, :1], conditions.traps, date=conditions.date, sky=sky),
        passes=passes,
        scale=conditions.depth,
        row_scale=np.full((rows, 1), conditions.depth / passes, np.float32),
        column_scale=None,
        distance=np.ones(rows, np.float32),
    )
