"""Adding the term to a correction."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.compile import inlined, kernel
from ..._core.threads import thread_map
from ...models import Traps
from .._background import pixel_noise
from .._correction import Method
from .._tables import Image, Single
from .._transfer import Transfer
from .features import GATES, REACH, SIGNALS, SPREADS, features, trust_in_sky
from .grid import WeightTable, weight_table
from .sky import Sky, sky_noise
from .trial_readout import Conditions

_COLUMNS_AT_ONCE = 110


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
    sky = Sky(image, change, read_noise, method.threads)
    depths = transfer.row_scale[:rows].sum(axis=1) * transfer.passes
    in_trials = replace(method, readout_cosmic_rays="none", threads=1)
    conditions = Conditions(traps, date, in_trials, read_noise)
    table = weight_table(sky.range_by_row(), depths, conditions, method.threads)
    term = np.empty_like(change)

    def find_term(first: int) -> None:
        columns = slice(first, first + _COLUMNS_AT_ONCE)
        around = slice(max(first - REACH, 0), columns.stop + REACH)
        own_change = np.ascontiguousarray(change[:, around])
        held = _held(
            image[:, around] + own_change, own_change, sky.under(around), table, conditions
        )
        own = held[:, first - around.start : columns.stop - around.start]
        term[:, columns] = np.diff(own, axis=0, prepend=np.float32(0))

    thread_map(find_term, range(0, width, _COLUMNS_AT_ONCE), method.threads)
    change += term
    far_sky = sky.far_level()
    far_place = table.place_of(np.array(far_sky))
    loss = np.interp(far_place, range(len(table.faint_loss)), table.faint_loss[:, -1])
    return Remainder(image.size, pixel_noise(image), read_noise, far_sky, float(loss))


def _held(
    corrected: Image, change: Image, sky: Image, table: WeightTable, conditions: Conditions
) -> Image:
    """Return the charge that the adaptive correction has missed in the traps."""
    noise = sky_noise(sky, conditions.read_noise)
    signals, gates = features(corrected, change, sky, noise, conditions.method.read_noise)
    sums = np.zeros((len(SPREADS), *corrected.shape), np.float32)
    _weighted_sums(signals, gates, table.factors, table.offsets, table.place_of(sky), sums)
    held = np.sum([spread(each) for spread, each in zip(SPREADS, sums, strict=True)], axis=0)
    return held * noise * trust_in_sky(signals)


@kernel
def _weighted_sums(
    signals: Image, gates: Image, factors: Image, offsets: Image, places: Image, sums: Image
) -> None:
    """For each spread, sum the signals times the gates with the weights of each pixel's sky."""
    one = np.float32(1)
    shares = np.empty(places.shape[1], np.float32)
    for j in range(len(places)):
        place = places[j]
        for node in range(int(place.min()), int(np.ceil(place.max())) + 1):
            for i in range(len(shares)):
                shares[i] = max(one - abs(place[i] - np.float32(node)), np.float32(0))
            for k in range(len(sums)):
                _add_sum(
                    signals, gates, j, factors[node, j, k], offsets[node, j, k], shares, sums[k, j]
                )


@inlined
def _add_sum(
    signals: Image,
    gates: Image,
    j: int,
    factors: Image,
    offset: Single,
    shares: Image,
    total: Image,
) -> None:
    for i in range(len(total)):
        total[i] += shares[i] * offset
    for s in range(SIGNALS):
        weights = factors[s]
        for i in range(len(total)):
            gate = np.float32(0)
            for g in range(GATES):
                gate += weights[g] * gates[g, j, i]
            total[i] += shares[i] * gate * signals[s, j, i]
