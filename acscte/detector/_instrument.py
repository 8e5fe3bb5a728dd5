"""What the built-in instruments share: a header in the conventions of HST."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from .._core.cards import card_number, card_text, card_value, has_card
from .._core.errors import AcscteError, warn
from .._core.types import Floats, Header
from ._binning import hst_binning_card
from ._history import exposure_time, is_subarray
from ._interface import Detector, Geometry
from ._layout import Layout
from ._origin import chip_origin
from ._readout import Readout

#: hst1pass gives each chip this many rows, also where the chip has more.
STACKED_ROWS = 2048
#: Each chip's SCI, ERR and DQ.
Extensions = Mapping[int, Sequence[fits.ImageHDU]]


class Instrument(Detector, ABC):
    """A detector that its header describes."""

    layout: Layout
    #: The time that a full frame takes to read.
    readout_seconds: float
    #: For simulations: each amplifier's bias level in DN, and the arcseconds of a pixel.
    bias_levels: Mapping[str, float]
    pixel_scale: float
    #: The width of its stars in pixels, where those of ACS/WFC have 1.
    psf_widening = 1.0
    #: Whether its pipeline converts DN to electrons.
    calibrates_to_electrons = True
    #: The number of PSFs in one of STScI's libraries for it, if there are any.
    psf_library_size: int | None = None

    def __init__(self) -> None:
        self.amplifiers = sorted("".join(self.layout.amplifiers.values()))

    @abstractmethod
    def usual_gain(self, amplifier: str, date: float) -> tuple[float, float]:
        """Return the usual CCDGAIN of a date, and the true electrons per DN at that setting."""

    @abstractmethod
    def usual_read_noise(self, amplifier: str, date: float) -> float:
        """Return the read noise of a date, in electrons."""

    @property
    def usual_amplifiers(self) -> str:
        """The CCDAMP of a full frame."""
        return "".join(self.amplifiers)

    def electronics_cards(self, amplifier: str) -> tuple[str, str]:
        """Return the keywords of an amplifier's gain and read noise."""
        return f"ATODGN{amplifier}", f"READNSE{amplifier}"

    def layout_of(self, ccd: CCDData) -> Layout:
        """Return the chips as they were read for this image."""
        return self.layout

    def as_archived(self, primary: fits.Header, chips: Extensions) -> list[fits.ImageHDU]:
        """Return a simulated file's extensions in the archive's order, and give it its own cards.

        The simulator writes those of ACS/WFC.
        """
        return [hdu for own in chips.values() for hdu in own]

    def stacked_corners(self) -> dict[int, tuple[int, int]]:
        """Return each chip's first (column, row) in the one frame that hst1pass makes of them."""
        return {chip: (0, n * STACKED_ROWS) for n, chip in enumerate(self.layout.amplifiers)}

    def stripes(self, date: float) -> float:
        """Return the rms of the bias from row to row, in electrons."""
        return 0.0

    def missing_cards(self, ccd: CCDData) -> list[str]:
        is_whole = ccd.shape == (self.layout.rows, self.layout.columns)
        needed = ["CCDCHIP", "CCDAMP"] if len(self.layout.amplifiers) > 1 else ["CCDAMP"]
        if not is_whole:
            needed += ["LTV1", "LTV2"]
        return [keyword for keyword in needed if card_value(ccd.meta, keyword, "") == ""]

    def geometry(self, ccd: CCDData) -> Geometry:
        if card := hst_binning_card(ccd.meta):
            raise AcscteError(
                f"The image is binned ({card}), and only unbinned frames of {self.name} are "
                "built in. Correct it before binning. If it was binned on the chip, describe it "
                "with readout= (--readout), and fit a model to it with 'acscte calibrate'."
            )
        layout = self.layout_of(ccd)
        origin = chip_origin(ccd.meta, ccd.shape, ccd.wcs, self)
        return Geometry(layout.readouts(ccd.meta, ccd.shape, origin), origin, layout)

    def card_unit(self, header: Header, date: float | None, gain: float) -> float:
        if self.has_cards_in_electrons or gain != 1:
            return super().card_unit(header, date, gain)
        # The cards stay in DN when the pixels are converted. The amplifiers' gains are alike.
        used = [name for name in self.amplifiers if name in card_text(header, "CCDAMP")]
        if (own := self.gain(header, (used or self.amplifiers)[0], date)) is None:
            raise AcscteError(
                "MEANDARK and MEANFLSH are in DN, and the header has no gain. Give their sum in "
                "electrons with background= (--background)."
            )
        return own

    def gain(self, header: Header, amplifier: str, date: float | None) -> float | None:
        if gain := card_number(header, self.electronics_cards(amplifier)[0]):
            return gain
        if not (commanded := card_number(header, "CCDGAIN")) or date is None:
            return None
        setting, gain = self.usual_gain(amplifier, date)
        if commanded == setting:
            return gain
        warn(
            f"The header has no calibrated gain, so the commanded {commanded:g} e-/DN is "
            "used. It can be off by some percent: pass gain= (--gain) if that matters."
        )
        return commanded

    def read_noise(self, header: Header, amplifier: str, date: float | None) -> float | None:
        if noise := card_number(header, card := self.electronics_cards(amplifier)[1]):
            return noise
        is_raw = has_card(header, card)  # The card is then 0.0.
        return self.usual_read_noise(amplifier, date) if is_raw and date is not None else None

    def missing_trail(self, header: Header, readout: Readout, rows: int) -> Floats | None:
        if not ((seconds := exposure_time(header)) and has_card(header, "DETECTOR")):
            return None
        # Those that strike while a row waits to be read make, on average, half of the transfers
        # that are left when the reading starts. The rows before a subarray are flushed at once.
        transfers = readout.parallel_offset + np.arange(1, rows + 1)
        rows_to_wait = transfers - readout.parallel_offset if is_subarray(header) else transfers
        wait = self.readout_seconds * rows_to_wait / self.layout.rows
        return wait / (wait + seconds) * (1 - rows_to_wait / transfers / 2)
