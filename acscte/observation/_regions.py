"""A chip in overlapping rectangles, each of which is measured by itself.

Their images stay in the processor's cache, threads can share them, and those that hold no listed
star are left out. The rectangles do not depend on the number of threads, so neither do results.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from astropy.nddata import CCDData

from .._core.progress import counted
from .._core.threads import Result, thread_count, thread_map
from .._core.types import Array, Floats, Mask
from ..detector import cropped_readouts
from ..steps import ChargeMap
from ._chip import Chip, is_within

# In columns, without the overlap.
_WIDTH = 512


class Region(NamedTuple):
    """A rectangle of a chip."""

    rows: slice
    columns: slice
    #: The columns for which its results count. Those of the regions of a chip do not overlap.
    own_columns: slice

    @property
    def corner(self) -> tuple[int, int]:
        """The chip's (x, y) of its first pixel."""
        return self.columns.start, self.rows.start

    def has(self, x: Floats, y: Floats) -> Mask:
        """Say which of the chip's places lie in it."""
        return is_within(x, self.columns) & is_within(y, self.rows)

    def owns(self, x: Floats) -> Mask:
        """Say which of the chip's places lie in its own columns."""
        return is_within(x, self.own_columns)

    def cut_from(self, image: Array) -> Array:
        """Return its pixels of an image of the chip."""
        return np.ascontiguousarray(image[self.rows, self.columns])

    def put_into(self, image: Array, pixels: Array) -> None:
        """Copy the own columns of its ``pixels`` into an image of the chip."""
        first = self.own_columns.start - self.columns.start
        end = self.own_columns.stop - self.columns.start
        image[self.rows, self.own_columns] = pixels[:, first:end]


def whole_regions(chip: Chip, overlap: int) -> list[Region]:
    """Cover a chip with bands of whole columns, which reach so far into their neighbours."""
    height, width = chip.before.shape
    count = max(round(width / _WIDTH), 1)
    edges = [n * width // count for n in range(count + 1)]
    return [
        Region(slice(0, height), _within(first - overlap, end + overlap, width), slice(first, end))
        for first, end in pairwise(edges)
    ]


def regions_around(chip: Chip, x: Floats, y: Floats, overlap: int, lead_in: int) -> list[Region]:
    """Return those of the `whole_regions` that own any of these places, cut down around them.

    They keep twice the ``overlap`` on all sides, and ``lead_in`` more rows toward a register.
    """
    registers = {each.register for each in chip.frame.readouts}
    margin = 2 * overlap
    below = margin + lead_in * ("bottom" in registers)
    above = margin + lead_in * ("top" in registers)
    regions = []
    for whole in whole_regions(chip, overlap):
        is_own = whole.owns(x)
        if not is_own.any():
            continue
        column, row = (np.rint(each[is_own]).astype(int) for each in (x, y))
        rows = _within(row.min() - below, row.max() + 1 + above, whole.rows.stop)
        wanted = slice(int(column.min() - margin), int(column.max() + 1 + margin))
        regions.append(
            Region(rows, _common(whole.columns, wanted), _common(whole.own_columns, wanted))
        )
    return regions


def _within(first: int, end: int, size: int) -> slice:
    return _common(slice(int(first), int(end)), slice(0, size))


def _common(one: slice, other: slice) -> slice:
    return slice(max(one.start, other.start), min(one.stop, other.stop))


def map_regions(
    work: Callable[[Chip, Region], Result],
    chip: Chip,
    regions: Sequence[Region],
    task: str | None = None,
) -> list[Result]:
    """Apply ``work`` to each region, which it also gets as a chip, like a subarray."""
    threads = thread_count(chip.settings.threads)
    settings = chip.settings.changed(threads=max(threads // max(len(regions), 1), 1))
    # Otherwise each thread would work these out.
    whole = _Whole(chip.is_bad, chip.is_saturated, chip.charge_map)

    with counted(len(regions), task, "region") as count_one:

        def run(region: Region) -> Result:
            result = work(_Part.of(replace(chip, settings=settings), whole, region), region)
            count_one()
            return result

        return thread_map(run, regions, threads)


class _Whole(NamedTuple):
    is_bad: Mask
    is_saturated: Mask
    charge_map: ChargeMap


@dataclass
class _Part(Chip):
    """A region as a chip. Its ``header`` and its frame's ``origin`` are still the whole one's."""

    whole: _Whole
    region: Region

    @classmethod
    def of(cls, chip: Chip, whole: _Whole, region: Region) -> "_Part":
        ccd = chip.ccd
        mask = None if ccd.mask is None else region.cut_from(np.broadcast_to(ccd.mask, ccd.shape))
        pixels = region.rows, region.columns
        frame = replace(
            chip.frame,
            ccd=CCDData(ccd.data[pixels], unit=ccd.unit, mask=mask, meta=ccd.meta),
            readouts=cropped_readouts(chip.frame.readouts, ccd.shape, *pixels),
            reduction=None,
        )
        before, after = region.cut_from(chip.before), region.cut_from(chip.after)
        return cls(chip.number, frame, before, after, chip.header, chip.settings, whole, region)

    @cached_property
    def is_bad(self) -> Mask:
        return self.region.cut_from(self.whole.is_bad)

    @cached_property
    def is_saturated(self) -> Mask:
        return self.region.cut_from(self.whole.is_saturated)

    @cached_property
    def charge_map(self) -> ChargeMap:
        return self.whole.charge_map.cut(self.region.cut_from)
