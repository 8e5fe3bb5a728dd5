"""The journey of an image's charge to the register."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.types import Indices
from ..models import Traps, column_scale_weights, passes_needed, peak_density
from ._lanes import WIDTH
from ._strips import aligned
from ._tables import Image, TrapTables, trap_tables

# The sky before a subarray is the median of so many of its first rows, and so many columns.
_SKY_ROWS = 32
_SKY_COLUMNS = 15


@dataclass(frozen=True)
class Transfer:
    """All that the engine needs to read out an image whose register is at row 0."""

    tables: TrapTables
    scheme: str
    passes: int
    #: The time law times the strength.
    scale: float
    #: The factor on T(q) in one pass is ``row_scale @ column_scale``.
    row_scale: Image
    column_scale: Image | None
    #: For each column, the level to which earlier packets have filled the traps.
    sky: Image
    #: The largest fraction of a packet that one pass takes.
    peak_loss: float
    #: Each row's transfers, as a fraction of those from the far edge of the chip.
    distance: Image
    #: A further factor for each pixel, lower for readout cosmic rays.
    trap_scale: Image | None = None

    @property
    def has_like_columns(self) -> bool:
        """Whether every column has the same scale."""
        return self.column_scale is None and self.trap_scale is None

    def write_scale(self, columns: slice, out: Image) -> None:
        """Fill ``out`` with the factor on T(q) in one pass, pixel by pixel."""
        if self.column_scale is None:
            out[:] = self.row_scale
        else:
            # Not by matmul, whose rounding depends on the number of columns.
            np.einsum("jn,ni->ji", self.row_scale, self.column_scale[:, columns], out=out)
        if self.trap_scale is not None:
            out *= self.trap_scale[:, columns]

    def of_pixels(self, rows: Indices, columns: Indices) -> "Transfer":
        """Return the transfer of ``image[rows, columns]``, which has stretches of columns."""
        factors = self.row_scale[rows]
        if self.column_scale is not None:
            factors *= self.column_scale.T[columns]
        scale = factors.sum(axis=-1)
        if self.trap_scale is not None:
            scale *= self.trap_scale[rows, columns]
        ones = np.ones((len(rows), 1), np.float32)
        return replace(
            self, row_scale=ones, column_scale=None, trap_scale=scale, sky=self.sky[columns]
        )

    def scale_strips(self, width: int) -> Image:
        """Return `write_scale` as (strip, row, lane); as one strip if all columns are alike."""
        count = 1 if self.has_like_columns else math.ceil(width / WIDTH)
        strips = aligned(count, len(self.row_scale))
        strips[-1] = 0
        for n, strip in enumerate(strips):
            self.write_scale(slice(n * WIDTH, (n + 1) * WIDTH), strip[:, : width - n * WIDTH])
        return strips

    def share_of(self, band: int) -> Image:
        """Return each row's factor on the scale, if a pass is for one band of rows' traps."""
        bands_beyond_its_start = self.passes * self.distance - band
        # The last band also has the overscan.
        length = np.inf if band == self.passes - 1 else 1
        crossed = np.clip(bands_beyond_its_start, 0, length)
        return (crossed / self.distance).astype(np.float32)

    def sky_strips(self) -> Image:
        """Return ``sky`` as (strip, 1, lane)."""
        padded = np.pad(self.sky.astype(np.float32), (0, -len(self.sky) % WIDTH))
        return padded.reshape(-1, 1, WIDTH)


def plan_transfer(
    image: Image,
    traps: Traps,
    *,
    date: float | None = None,
    strength: float = 1.0,
    rows_skipped: int = 0,
    columns_skipped: int = 0,
    sky: Image | None = None,
) -> Transfer:
    """Describe how ``image`` meets ``traps``, after some rows that were not kept.

    Those had the level ``sky`` in each column; by default, that of the image's first rows.
    """
    rows, columns = image.shape
    transfers = rows_skipped + np.arange(1, rows + 1)
    scale = strength * (traps.time_law.scale(date) if traps.time_law else 1.0)
    # Count in whole chips, so that a cutout gets the passes of its full frame.
    chips = max(1, round(transfers[-1] / traps.transfers))
    passes = traps.passes or passes_needed(traps, scale * chips)
    row_scale = (scale * transfers / traps.transfers / passes)[:, None]
    peak_loss = peak_density(traps) * row_scale[-1, 0]
    if peak_loss > 1 and traps.scheme == "calacs":
        # UVIS's table has dozens of traps in its first electrons, which the sky keeps full.
        level = float(np.median(image[::8, ::8]))
        peak_loss = peak_density(traps, max(level, 0)) * row_scale[-1, 0]
    column_scale = None
    if traps.column_scale is not None:
        kept = traps.column_scale[:, columns_skipped : columns_skipped + columns]
        column_scale = kept.astype(np.float32)
        row_scale = row_scale * column_scale_weights(traps, transfers)
        peak_loss *= kept.max()
    if sky is None:
        sky = _local_sky(image) if rows_skipped else np.zeros(columns, np.float32)
    return Transfer(
        tables=trap_tables(traps, date),
        scheme=traps.scheme,
        passes=passes,
        scale=scale,
        row_scale=row_scale.astype(np.float32),
        column_scale=column_scale,
        sky=sky,
        peak_loss=float(peak_loss),
        distance=transfers / (chips * traps.transfers),
    )


def _local_sky(image: Image) -> Image:
    by_column = np.median(image[:_SKY_ROWS], axis=0)
    padded = np.pad(by_column, _SKY_COLUMNS // 2, mode="reflect")
    return np.median(sliding_window_view(padded, _SKY_COLUMNS), axis=1)
