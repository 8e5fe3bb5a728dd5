"""Which pixels an amplifier reads, and after how many transfers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from numpy.typing import NDArray

from .._core import checks
from .._core.cards import card_number
from .._core.errors import AcscteError
from .._core.types import UNSET, Array, Charge, Converted, Gain, Header

_ENDS = {
    "bottom": ("left", "right"),
    "top": ("left", "right"),
    "left": ("bottom", "top"),
    "right": ("bottom", "top"),
}
_RANGE = r"\s*(?:(\d+)\s*:\s*(\d+)|[*:])\s*"
_SECTION = re.compile(rf"\s*\[{_RANGE},{_RANGE}\]\s*")
_MAX_OFFSET = 2**20


@dataclass(frozen=True, kw_only=True)
class Readout:
    """How one amplifier reads a CCD. For several amplifiers, pass a list of these.

    Sides are those of a FITS viewer: "bottom" is row 0 and "left" is column 0.

    Parameters
    ----------
    register : {"bottom", "top", "left", "right"}, optional
        The side toward which charge is shifted in parallel.
    amplifier : {"left", "right", "bottom", "top"}, optional
        The end of the register at which the amplifier sits: by default the left,
        or the bottom.
    section : str, optional
        The pixels that it reads, as a FITS section such as ``"[25:2072, 1:2048]"``
        (x first, from 1, inclusive). The default is all. Pixels outside every
        section, such as a prescan, are left as they are.
    prescan : str, optional
        The FITS section whose pixels give a raw image's bias level to
        `subtract_bias_level` and to the command.
    parallel_offset, serial_offset : int, optional
        How many rows lie between the register and the section, and how many
        columns between the amplifier and the section.
    gain : float or `~astropy.units.Quantity`, optional
        Electrons per ADU.
    read_noise : float or `~astropy.units.Quantity`, optional
        In electrons.
    name : str, optional
        Selects the amplifier's own traps in a model that has them. On Hubble's CCDs,
        "A" to "D" also select its gain and read noise in the header.
    chip : int, optional
        The chip that it reads, as numbered in `Exposure.chips`. The default is every chip.

    Examples
    --------
    The top right corner of a chip that is read from its bottom left:

    >>> from acscte import Readout
    >>> corner = Readout(parallel_offset=1000, serial_offset=500)
    >>> corner.transfers((2, 3))
    array([[1001., 1001., 1001.],
           [1002., 1002., 1002.]])
    """

    register: str = "bottom"
    amplifier: str | None = None
    section: str | None = None
    prescan: str | None = None
    parallel_offset: int = 0
    serial_offset: int = 0
    gain: Converted[Gain | None, float | None] = UNSET
    read_noise: Converted[Charge | None, float | None] = UNSET
    name: str = ""
    chip: int | None = None

    def __post_init__(self) -> None:
        checks.choice("register", self.register, _ENDS)
        if self.amplifier is None:
            object.__setattr__(self, "amplifier", _ENDS[self.register][0])
        checks.choice("amplifier", self.amplifier, _ENDS[self.register])
        checks.whole_number("parallel_offset", self.parallel_offset, 0, _MAX_OFFSET)
        checks.whole_number("serial_offset", self.serial_offset, 0, _MAX_OFFSET)
        if self.chip is not None:
            checks.whole_number("chip", self.chip, 0)
        for field in ("section", "prescan"):
            text = getattr(self, field)
            if text is not None and not _SECTION.fullmatch(str(text)):
                raise AcscteError(
                    f"{field} must be a FITS section such as '[1:2048, 1:4096]', not {text!r}."
                )
        if not isinstance(self.name, str):
            raise AcscteError(f"name must be text, not {self.name!r}.")
        if self.gain is not None:
            object.__setattr__(self, "gain", checks.gain_value(self.gain))
        if self.read_noise is not None:
            noise = checks.number("read_noise", self.read_noise, u.electron)
            object.__setattr__(self, "read_noise", noise)

    def transfers(self, shape: tuple[int, int], direction: str = "parallel") -> NDArray[np.float64]:
        """Count the transfers that each pixel makes on its way to the amplifier.

        Parameters
        ----------
        shape : tuple of int
            The rows and columns of the image.
        direction : {"parallel", "serial"}, optional
            To the register, or along it.

        Returns
        -------
        `~numpy.ndarray`
            An image of the counts, with NaN outside the section.
        """
        checks.choice("direction", direction, ("parallel", "serial"))
        counts = np.full(shape, np.nan)
        view = oriented(self, counts, direction)
        view[:] = offsets_of(self, direction)[0] + np.arange(1, len(view) + 1)[:, None]
        return counts


Readouts = Readout | Sequence[Readout]


def slices_of(section: str | None, shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Return a FITS section as rows and columns of an image of this shape."""
    match = _SECTION.fullmatch(section or "[*,*]")
    assert match
    whole = (1, shape[1], 1, shape[0])
    x1, x2, y1, y2 = (int(g or w) for g, w in zip(match.groups(), whole, strict=True))
    if not (1 <= x1 <= x2 <= shape[1] and 1 <= y1 <= y2 <= shape[0]):
        raise AcscteError(
            f"The section {section} does not lie in the image, which has "
            f"{shape[1]} columns and {shape[0]} rows. Give rising ranges, x first."
        )
    return slice(y1 - 1, y2), slice(x1 - 1, x2)


def cropped_readouts(
    readouts: Sequence[Readout], shape: tuple[int, ...], rows: slice, columns: slice
) -> list[Readout]:
    """Return the readouts of ``image[rows, columns]``, with the transfers that are cut off."""
    kept = []
    for readout in readouts:
        own_rows, own_columns = slices_of(readout.section, shape)
        cut = {
            "bottom": max(rows.start - own_rows.start, 0),
            "top": max(own_rows.stop - rows.stop, 0),
            "left": max(columns.start - own_columns.start, 0),
            "right": max(own_columns.stop - columns.stop, 0),
        }
        first_row = own_rows.start + cut["bottom"] - rows.start + 1
        last_row = own_rows.stop - cut["top"] - rows.start
        first_column = own_columns.start + cut["left"] - columns.start + 1
        last_column = own_columns.stop - cut["right"] - columns.start
        if first_row > last_row or first_column > last_column:
            continue
        kept.append(
            replace(
                readout,
                section=f"[{first_column}:{last_column},{first_row}:{last_row}]",
                prescan=None,
                parallel_offset=readout.parallel_offset + cut[readout.register],
                serial_offset=readout.serial_offset + cut[str(readout.amplifier)],
            )
        )
    return kept


def oriented(readout: Readout, image: Array, direction: str = "parallel") -> Array:
    """Return a view of an amplifier's section in which that transfer runs toward row 0."""
    view = _mirrored(readout, image[slices_of(readout.section, image.shape)])
    return view if (readout.register in ("bottom", "top")) == (direction == "parallel") else view.T


def as_in_image(readout: Readout, section: Array) -> Array:
    """Undo `oriented`, for parallel transfer."""
    return _mirrored(readout, section if readout.register in ("bottom", "top") else section.T)


def _mirrored(readout: Readout, view: Array) -> Array:
    sides = (readout.register, readout.amplifier)
    return view[:: -1 if "top" in sides else 1, :: -1 if "right" in sides else 1]


def gain_of(readout: Readout) -> float:
    """Return the electrons in one unit of the image, for a readout of a `Frame`."""
    return readout.gain or 1.0


def offsets_of(readout: Readout, direction: str) -> tuple[int, int]:
    """Return the rows and the columns that precede the oriented section."""
    offsets = (readout.parallel_offset, readout.serial_offset)
    return offsets if direction == "parallel" else offsets[::-1]


def chip_number(header: Header, default: int | None = None) -> int:
    """Return an image's CCDCHIP; or else the default, or its EXTVER."""
    other = card_number(header, "EXTVER", 1) if default is None else default
    return int(card_number(header, "CCDCHIP", other))


def checked_readouts(readout: Readouts, ccd: CCDData) -> list[Readout]:
    """Return the readouts of an image's chip as a list, if they fit and do not overlap."""
    readouts = cast(
        list[Readout], list(readout) if isinstance(readout, list | tuple) else [readout]
    )
    if not readouts or not all(isinstance(each, Readout) for each in readouts):
        raise AcscteError(f"readout must be a Readout or a list of them, not {readout!r}.")
    number = chip_number(ccd.meta)
    if not (readouts := [each for each in readouts if each.chip in (None, number)]):
        raise AcscteError(f"No readout is for chip {number}. Add one with chip={number}.")
    boxes = [slices_of(each.section, ccd.shape) for each in readouts]
    for n, box in enumerate(boxes):
        for other in boxes[:n]:
            pairs = zip(box, other, strict=True)
            if all(a.start < b.stop and b.start < a.stop for a, b in pairs):
                raise AcscteError("Two readouts cover the same pixels. Give each its own section.")
    return readouts
