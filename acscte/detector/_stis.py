"""The geometry and electronics of the STIS CCD."""

import math
from dataclasses import replace

import numpy as np
from astropy.nddata import CCDData

from .._core.cards import card_number, card_text, has_card, set_card
from .._core.errors import AcscteError, warn
from .._core.types import Floats, Header, Indices
from ._binning import header_binning
from ._history import is_spectrum, is_subarray, refuse_corrected_spectrum
from ._instrument import Instrument
from ._interface import Geometry
from ._layout import AMPLIFIERS_USED, Layout
from ._origin import original_shape
from ._pipeline import FILE_TYPES, Pipeline

_SIZE = 1024
_GAINS = {1.0: 1.0, 4.0: 4.016}
# At CCDGAIN 1, from each MJD on: as in frames of 1999; STScI's table, for the second set of
# electronics; and STScI's newsletter of August 2014.
_READ_NOISES = {0.0: 3.8, 52045.0: 5.6, 56792.0: 6.25}
# What CCDGAIN 4 adds in quadrature, as in a frame of 1998.
_NOISE_OF_GAIN_4 = 7.0
# What calstis assumes of a dark that does not say: its degrees Celsius,
_DARK_TEMPERATURE = 18.0
# and its growth per degree.
_DARK_GROWTH = 0.07


class Calstis(Pipeline):
    """The pipeline of STIS."""

    variable = "oref"
    dark_frame_seconds = 1100.0
    hot_rate = 0.1
    # Real frames at CCDGAIN 4 show 9 to 11 e- of spurious charge, and this many seconds.
    bias_in_errors = 15.0
    seconds_in_bias = 6.0
    has_post_flash = False

    def file_type(self, keyword: str) -> str:
        return FILE_TYPES[keyword][-1]

    def dark_times(self, header: Header, dark: Header) -> list[float]:
        seconds = card_number(header, "EXPTIME", 0.0)
        if (temperature := card_number(header, "OCCDHTAV", 0.0)) <= 0:
            return [seconds]
        warming = temperature - card_number(dark, "REF_TEMP", _DARK_TEMPERATURE)
        return [seconds * (1 + card_number(dark, "DRK_VS_T", _DARK_GROWTH) * warming)]

    def mean_as_in_card(self, pixels: Floats, flags: Indices, header: Header) -> float:
        good = pixels[flags == 0]
        return float(np.median(good)) if good.size else 0.0


class Stis(Instrument):
    """The CCD of the Space Telescope Imaging Spectrograph. One amplifier reads all of it."""

    name = "STIS/CCD"
    default_model = "stis"
    full_well = 120_000
    # The level settles only in the overscan that is read last, which calstis uses too.
    layout = Layout(
        rows=_SIZE,
        columns=_SIZE,
        amplifiers={1: "CD"},
        registers={1: "top"},
        prescan=19,
        overscan=20,
        bias_columns=range(_SIZE + 3, _SIZE + 18),
    )
    readout_seconds = 29.0
    pixel_scale = 0.0508
    bias_levels = dict.fromkeys("ABCD", 1130.0)
    gain_cards = "ATODGAIN"
    read_noise_cards = "READNSE"
    calibrates_to_electrons = False
    updates_sizaxis = False
    usual_amplifiers = "D"
    warm_flag = 0  # Its bit 64 marks vignetting.
    pipeline = Calstis()

    def __init__(self) -> None:
        self.amplifiers = "ABCD"

    def electronics_cards(self, amplifier: str) -> tuple[str, str]:
        return self.gain_cards, self.read_noise_cards

    def usual_gain(self, amplifier: str, date: float) -> tuple[float, float]:
        return 1.0, _GAINS[1.0]

    def usual_read_noise(self, amplifier: str, date: float) -> float:
        return _READ_NOISES[max(start for start in _READ_NOISES if start <= date)]

    def gain(self, header: Header, amplifier: str, date: float | None) -> float | None:
        usual = _GAINS.get(card_number(header, "CCDGAIN", 0))
        return card_number(header, "ATODGAIN") or usual or super().gain(header, amplifier, date)

    def read_noise(self, header: Header, amplifier: str, date: float | None) -> float | None:
        noise = super().read_noise(header, amplifier, date)
        if noise is None or card_number(header, "READNSE"):
            return noise
        return round(
            math.hypot(noise, _NOISE_OF_GAIN_4 * (card_number(header, "CCDGAIN", 1) > 2)), 2
        )

    def layout_of(self, ccd: CCDData) -> Layout:
        if (amplifier := card_text(ccd.meta, AMPLIFIERS_USED)) not in list("ABCD"):
            raise AcscteError(f"CCDAMP is {amplifier!r}. For STIS, set it to A, B, C or D.")
        if amplifier in "CD":
            return self.layout
        return replace(self.layout, amplifiers={1: "AB"}, registers={1: "bottom"})

    def geometry(self, ccd: CCDData) -> Geometry:
        if (binning := header_binning(ccd.meta)) == (1, 1):
            return super().geometry(ccd)
        # Along a row, a binned pixel at each end is half overscan.
        columns, rows = _SIZE // binning[0] - (binning[0] > 1), _SIZE // binning[1]
        height, width = ccd.shape
        if original_shape(ccd.meta, ccd.shape) != ccd.shape or width < columns or height < rows:
            raise AcscteError(
                "The image is a part of a binned frame, so its distance to the register is "
                "unknown. Correct before cutting, or describe it with readout= (--readout)."
            )
        x, y = (
            -math.ceil(card_number(ccd.meta, f"LTV{axis}", 0) + 0.5 / factor - 0.51)
            for axis, factor in enumerate(binning, 1)
        )
        layout = replace(
            self.layout_of(ccd),
            rows=rows,
            columns=columns,
            bias_columns=range(columns + 3, columns + 10),
        )
        return Geometry(layout.readouts(ccd.meta, ccd.shape, (x, y)), (x, y), layout)

    def warn_of_readout(self, ccd: CCDData, date: float | None) -> None:
        rows = original_shape(ccd.meta, ccd.shape)[0] * header_binning(ccd.meta)[1]
        is_short = has_card(ccd.meta, "SUBARRAY") and not is_subarray(ccd.meta) and rows < _SIZE
        if is_short and card_number(ccd.meta, "LTV2") in (0, self.layout.overscan):
            warn(
                "The image has fewer rows than were read out, and is taken to start at the first "
                "of them. If it does not, update LTV2."
            )

    def refuse_history(self, header: Header) -> None:
        refuse_corrected_spectrum(header)
        if "COMPLETE" in (card_text(header, "X2DCORR"), card_text(header, "GEOCORR")):
            raise AcscteError(
                "calstis has rectified the image, so its rows are not the CCD's. Correct the raw "
                "or FLT file first."
            )

    def record_correction(self, header: Header) -> None:
        set_card(header, "CTECORR", "OMIT", "the pixels are corrected for CTE")
        super().record_correction(header)

    def next_step_note(self, header: Header) -> str:
        # Only cs0.e reads the card CTECORR.
        note = "Extract with x1d(ctecorr='omit'), or the loss is put back twice."
        return note if is_spectrum(header) else ""
