"""An instrument's chips and amplifiers, and an image's place among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .._core.cards import card_text
from .._core.errors import AcscteError
from .._core.types import Header
from ._readout import Readout, chip_number, slices_of

AMPLIFIERS_USED = "CCDAMP"


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Like chips that lie one above the other, in the pixels of a calibrated full frame."""

    rows: int
    columns: int
    #: By CCDCHIP, the lowest chip first: the letters of its left and any right amplifier.
    amplifiers: Mapping[int, str]
    #: By CCDCHIP: "bottom" or "top".
    registers: Mapping[int, str]
    #: The columns that each amplifier reads before the chip's, and the rows after them.
    prescan: int = 0
    overscan: int = 0
    #: Columns of overscan that lie between the two amplifiers' halves. LTV1 ignores them.
    middle: int = 0
    #: The columns that give the bias level, counted from an amplifier's first on the chip.
    bias_columns: range = range(-6, 0)
    #: Rows of sky between two chips.
    gap: int = 0
    #: By chip: its first columns and rows, whose light falls mostly on another chip.
    unlit: Mapping[int, tuple[int, int]] = field(default_factory=dict)

    @property
    def field_rows(self) -> int:
        """The rows of sky from the bottom of the lowest chip to the top of the highest."""
        return len(self.amplifiers) * (self.rows + self.gap) - self.gap

    def chip_of(self, header: Header) -> int:
        """Return an image's chip. The images of a lone one are numbered as exposures."""
        return chip_number(header, *self.amplifiers if len(self.amplifiers) == 1 else [None])

    def readouts(
        self, header: Header, shape: tuple[int, ...], origin: tuple[int, int]
    ) -> list[Readout]:
        """Describe an image whose first pixel is the chip's (column, row) ``origin``."""
        chip = self.chip_of(header)
        commanded = card_text(header, AMPLIFIERS_USED)
        if (own := self.amplifiers.get(chip)) is None:
            numbers = " or ".join(map(str, sorted(self.amplifiers)))
            raise AcscteError(f"CCDCHIP is {chip:g}. Set it to {numbers}.")
        used = [name for name in own if name in commanded]
        if not used or not set(commanded) <= set().union(*self.amplifiers.values()):
            raise AcscteError(
                f"CCDAMP is {commanded!r}, but chip {chip:g} is read by the amplifiers "
                f"{' and '.join(own)}. Correct CCDAMP or CCDCHIP."
            )
        (x, y), (height, width), columns = origin, shape, self.columns + self.middle
        rows_before = y if self.registers[chip] == "bottom" else self.rows - y - height
        fits_across = -self.prescan <= x < columns and 0 < x + width <= columns + self.prescan
        if not (fits_across and 0 <= rows_before <= self.rows + self.overscan - height):
            raise AcscteError(
                f"With LTV = ({-x}, {-y}), an image of {width} x {height} pixels does not "
                f"lie on chip {chip:g}. Correct LTV1 and LTV2, or pass readout=."
            )
        reach, readouts = self.columns // len(used), []  # A lone amplifier reads the whole width.
        for name in used:
            is_left = name == own[0]
            start = max(x, 0 if is_left else columns - reach)
            stop = min(x + width, reach if is_left else columns)
            first = self.bias_columns.start if is_left else columns - self.bias_columns.stop
            low, high = max(first - x, 0), min(first - x + len(self.bias_columns), width)
            if start < stop:
                readouts.append(
                    Readout(
                        name=name,
                        register=self.registers[chip],
                        amplifier="left" if is_left else "right",
                        section=f"[{start - x + 1}:{stop - x}, 1:{height}]",
                        prescan=f"[{low + 1}:{high}, *]" if low < high else None,
                        parallel_offset=rows_before,
                        serial_offset=start if is_left else columns - stop,
                    )
                )
        if not readouts:
            raise AcscteError("The image holds only overscan. Cut out some of the chip's pixels.")
        return readouts

    def origin_of(self, readout: Readout, shape: tuple[int, ...]) -> tuple[int, int]:
        """Return the chip's (column, row) of the first pixel of an image with this readout."""
        rows, columns = slices_of(readout.section, shape)
        if readout.amplifier == "left":
            x = readout.serial_offset - columns.start
        else:
            x = self.columns - readout.serial_offset - columns.stop
        if readout.register == "bottom":
            y = readout.parallel_offset - rows.start
        else:
            y = self.rows - readout.parallel_offset - rows.stop
        return x, y

    def columns_read(self, readout: Readout, origin: tuple[int, int], is_alone: bool) -> slice:
        """Return an amplifier's columns of an image, with its prescan and overscan."""
        seam = max((self.columns + self.middle) // 2 - origin[0], 0)
        if is_alone:
            return slice(None)
        return slice(seam) if readout.amplifier == "left" else slice(seam, None)
