"""Adding the term to a correction."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.compile import kernel
from ..._core.threads import thread_map
from ...models import Traps
from .._background import pixel_noise
from .._correction import Method
from .._tables import Image
from .._transfer import Transfer
from .features import GATES, REACH, SIGNALS, SPREADS, features
from .grid import WeightTable, weight_table
from .sky import even_blocks, sky_across, sky_along, sky_noise
from .trial_readout import Conditions


class Remainder(NamedTuple):
    """What shows how well the term has worked."""

    pixels: int
    #: The image's, and what was stated of the amplifier, in electrons.
    noise: float
    read_noise: float
    #: The usual sky in the rows farthest from the register.
    sky: float
    #: The part of a faint star's flux that a PSF fit still lacks there.
    faint_loss: float


def remove_bias(
    image: Image,
    change: Image,
    transfer: Transfer,
    method: Method,
    *,
    traps: Traps,
    date: float | None,
    read_noise: float,
) -> Remainder:
    """Add to ``change``, the adaptive correction of ``image``, what it lacks on average.

    ``read_noise`` is the amplifier's, which the filter of the ``method`` may have overstated.
    """
    rows, width = image.shape
    blocks = even_blocks(width)

    def find_sky(columns: slice) -> Image:
        return sky_along(image[:, columns] + change[:, columns], read_noise)

    skies = np.array(thread_map(find_sky, blocks, method.threads))
    depths = transfer.row_scale[:rows].sum(axis=1) * transfer.passes
    in_trials = replace(method, readout_cosmic_rays="none", threads=1)
    conditions = Conditions(traps, date, in_trials, read_noise)
    table = weight_table(skies, depths, conditions, method.threads)
    term = np.empty_like(change)

    def find_term(n: int) -> None:
        columns = blocks[n]
        around = slice(max(columns.start - REACH, 0), columns.stop + REACH)
        own_change = np.ascontiguousarray(change[:, around])
        sky = sky_across(skies, width, around)
        noise = sky_noise(sky, read_noise)
        corrected = image[:, around] + own_change
        held = noise * _held(
            features(corrected, own_change, sky, noise, method.read_noise), table, n
        )
        own = held[:, columns.start - around.start : columns.stop - around.start]
        term[:, columns] = np.diff(own, axis=0, prepend=np.float32(0))

    thread_map(find_term, range(len(blocks)), method.threads)
    change += term
    place = np.median(table.places[:, -1])
    loss = np.interp(place, range(len(table.faint_loss)), table.faint_loss[:, -1])
    far_sky = float(np.median(skies[:, -1]))
    return Remainder(image.size, pixel_noise(image), read_noise, far_sky, float(loss))


def _held(made_of: tuple[Image, Image], table: WeightTable, block: int) -> Image:
    """Return the charge that the adaptive correction has missed in the traps, in sigma."""
    signals, gates = made_of
    sums = np.empty((len(SPREADS), *signals.shape[1:]), np.float32)
    _weighted_sums(signals, gates, table.factors, table.offsets, table.places[block], sums)
    return np.sum([spread(each) for spread, each in zip(SPREADS, sums, strict=True)], axis=0)


@kernel
def _weighted_sums(
    signals: Image, gates: Image, factors: Image, offsets: Image, places: Image, sums: Image
) -> None:
    """For each spread, sum the signals times the gates with the weights of each row's sky."""
    weights = np.empty(GATES, np.float32)
    for j in range(len(places)):
        low = int(places[j])
        share = places[j] - np.float32(low)
        rest = np.float32(1) - share
        for k in range(len(sums)):
            total = sums[k, j]
            total[:] = rest * offsets[low, j, k] + share * offsets[low + 1, j, k]
            for s in range(SIGNALS):
                for g in range(GATES):
                    weights[g] = rest * factors[low, j, k, s, g]
                    weights[g] += share * factors[low + 1, j, k, s, g]
                for i in range(len(total)):
                    gate = np.float32(0)
                    for g in range(GATES):
                        gate += weights[g] * gates[g, j, i]
                    total[i] += gate * signals[s, j, i]
