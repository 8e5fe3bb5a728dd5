"""A reference file's pixels at the place of an exposure."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._core.cards import card_number, card_text
from .._core.errors import AcscteError
from .._core.types import Array, Floats, Header
from ..detector import (
    Instrument,
    detector_of,
    filters_of,
    names_its_detector,
    place_as_read,
    reference_role,
)
from ..io import read_reference

Window = tuple[slice, slice]


@dataclass(frozen=True)
class ReferenceImage:
    """One chip of a reference file."""

    keyword: str
    path: Path
    header: Header
    #: Returns the pixels and the flags. They are not kept, since a full frame has many such.
    load: Callable[[], tuple[Floats, Array]]
    shape: tuple[int, ...]
    #: The chip's (column, row) of the first pixel.
    origin: tuple[int, int]

    @classmethod
    def read(
        cls, keyword: str, path: Path, instrument: Instrument, exposure: Header
    ) -> "ReferenceImage":
        """Read the chip of an exposure, in the pixels of a calibrated frame."""
        layout = instrument.layout
        chip = layout.chip_of(exposure) if len(layout.amplifiers) > 1 else None
        header, pixels, _ = stored = read_reference(path, keyword, chip)
        _check_kind(keyword, path, header, instrument, exposure)
        origin = place_as_read(header, pixels.shape)[0]
        # calstis goes by the size of a low-order flat, whatever its cards say.
        is_small = (np.array(pixels.shape) <= (layout.rows / 2, layout.columns / 2)).all()
        if _is_coarse(header) or (keyword == "LFLTFILE" and is_small):
            if keyword != "LFLTFILE":
                raise AcscteError(f"The {keyword} {path.name} is binned. Give an unbinned one.")
            flat = _enlarged(pixels, (layout.rows, layout.columns))
            unflagged = np.broadcast_to(np.int16(0), flat.shape)
            return cls(keyword, path, header, lambda: (flat, unflagged), flat.shape, (0, 0))
        height, width = pixels.shape
        # A post-flash file of UVIS has the overscan in the middle of a raw chip.
        middle = layout.middle if width >= layout.columns + layout.middle else 0
        seam = layout.columns // 2 - origin[0]
        unpacked = stored if path.suffix == ".gz" else None

        def load() -> tuple[Floats, Array]:
            _, pixels, flags = unpacked or read_reference(path, keyword, chip)
            if not middle:
                return pixels, flags
            overscan = np.s_[seam : seam + middle]
            return np.delete(pixels, overscan, axis=1), np.delete(flags, overscan, axis=1)

        return cls(keyword, path, header, load, (height, width - middle), origin)

    def window(self, origin: tuple[int, int], shape: tuple[int, ...]) -> Window | None:
        """Return the pixels under an image that starts at ``origin``, if there are all of them."""
        column, row = np.subtract(origin, self.origin)
        height, width = self.shape
        if not (0 <= row <= height - shape[0] and 0 <= column <= width - shape[1]):
            return None
        return slice(row, row + shape[0]), slice(column, column + shape[1])

    def required_window(self, origin: tuple[int, int], shape: tuple[int, ...]) -> Window:
        """Return the `window`, or raise."""
        if (window := self.window(origin, shape)) is None:
            raise AcscteError(
                f"The {self.keyword} {self.path.name} does not cover the image: it has "
                f"{_extent(self.origin, self.shape)} of the chip, and the image "
                f"{_extent(origin, shape)}. Give the file that the pipeline used."
            )
        return window


def _extent(origin: tuple[int, int], shape: tuple[int, ...]) -> str:
    x, y = origin
    return f"[{x + 1}:{x + shape[1]}, {y + 1}:{y + shape[0]}]"


def _is_coarse(header: Header) -> bool:
    return any(card_number(header, f"LTM{axis}_{axis}", 1.0) < 0.99 for axis in (1, 2))


def _check_kind(
    keyword: str, path: Path, header: Header, instrument: Instrument, exposure: Header
) -> None:
    """Raise if the file is of another kind, detector or filter than is needed."""
    what = f"The {keyword} {path.name}"
    cure = "Give the file that the exposure's header names."
    role = reference_role(header)
    # calstis has no FILETYPE for a corrected dark.
    is_any_dark = keyword == "DRKCFILE" and card_text(header, "CTEPSTAT") == "CORRECTED"
    if card_text(header, "FILETYPE") and role != keyword and not is_any_dark:
        raise AcscteError(f"{what} has the FILETYPE {card_text(header, 'FILETYPE')}. {cure}")
    if keyword == "DARKFILE" and card_text(header, "CTEPSTAT") == "CORRECTED":
        raise AcscteError(f"{what} has already been corrected for CTE. {cure}")
    if names_its_detector(header) and (name := detector_of(header).name) != instrument.name:
        raise AcscteError(f"{what} is for {name}, and the image is from {instrument.name}. {cure}")
    theirs = filters_of(header)
    ours = filters_of(exposure)
    if keyword.endswith("FLTFILE") and theirs and ours and not theirs & ours:
        raise AcscteError(
            f"{what} is for {' and '.join(sorted(theirs))}, and the image was taken with "
            f"{' and '.join(sorted(ours))}. {cure}"
        )


def _enlarged(coarse: Floats, shape: tuple[int, int]) -> Floats:
    """Interpolate a low-order flat to the whole chip, and extrapolate at its edges, as calstis."""
    for size in shape:
        count = len(coarse)
        place = (np.arange(size) + 0.5) * count / size - 0.5
        below = np.floor(place).astype(int).clip(0, max(count - 2, 0))
        step = coarse[np.minimum(below + 1, count - 1)] - coarse[below]
        coarse = (coarse[below] + step * (place - below)[:, None]).T
    return coarse.astype(np.float32, order="C")
