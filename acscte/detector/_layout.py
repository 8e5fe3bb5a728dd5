"""An instrument's chips and amplifiers, and an image's place among them."""

from collections.abc import Mapping
from dataclasses import dataclass

from .._core.cards import card_text
from .._core.errors import AcscteError
from .._core.types import Header
from ._readout import Readout, chip_number

# Prescan columns next to the image, in which the signal has settled.
_SETTLED = 6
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
    #: Rows of sky between two chips.
    gap: int = 0

    @property
    def field_rows(self) -> int:
        """The rows of sky from the bottom of the lowest chip to the top of the highest."""
        return len(self.amplifiers) * (self.rows + self.gap) - self.gap

    def readouts(
        self, header: Header, shape: tuple[int, ...], origin: tuple[int, int]
    ) -> list[Readout]:
        """Describe an image whose first pixel is the chip's (column, row) ``origin``."""
        chip, commanded = chip_number(header), card_text(header, AMPLIFIERS_USED)
        if (own := self.amplifiers.get(chip)) is None:
            numbers = " or ".join(map(str, sorted(self.amplifiers)))
            raise AcscteError(f"CCDCHIP is {chip:g}. Set it to {numbers}.")
        used = [name for name in own if name in commanded]
        if not used or not set(commanded) <= set().union(*self.amplifiers.values()):
            raise AcscteError(
                f"CCDAMP is {commanded!r}, but chip {chip:g} is read by the amplifiers "
                f"{' and '.join(own)}. Correct CCDAMP or CCDCHIP."
            )
        (x, y), (height, width), columns = origin, shape, self.columns
        rows_before = y if self.registers[chip] == "bottom" else self.rows - y - height
        fits_across = -self.prescan <= x < columns and 0 < x + width <= columns + self.prescan
        if not (fits_across and 0 <= rows_before <= self.rows + self.overscan - height):
            raise AcscteError(
                f"With LTV = ({-x}, {-y}), an image of {width} x {height} pixels does not "
                f"lie on chip {chip:g}. Correct LTV1 and LTV2, or pass readout=."
            )
        reach, readouts = columns // len(used), []  # A lone amplifier reads the whole width.
        for name in used:
            is_left = name == own[0]
            start = max(x, 0 if is_left else columns - reach)
            stop = min(x + width, reach if is_left else columns)
            first = -x - _SETTLED if is_left else columns - x
            low, high = max(first, 0), min(first + _SETTLED, width)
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
        return readouts
