"""The geometry and electronics of WFC3/UVIS."""

from dataclasses import replace

from astropy.nddata import CCDData

from .._core.cards import card_number, card_text, has_card
from .._core.errors import AcscteError, warn
from .._core.types import Header
from ._history import awaits_bias_subtraction
from ._instrument import Instrument
from ._layout import AMPLIFIERS_USED, Layout
from ._origin import original_shape
from ._pipeline import Pipeline

# The usual values in a calibrated archive file of 2022: of CCDGAIN, the gain and CCDOFST.
_SETTING = 1.5
_GAIN = 1.56
_USUAL_OFFSET = 3
_READ_NOISES = {"A": 3.03, "B": 3.13, "C": 3.08, "D": 3.18}
_BIAS_LEVELS = {"A": 2554.3, "B": 2541.3, "C": 2501.6, "D": 2602.1}
# The electrons of post-flash in the darks from each MJD on: November 2012, and November 2020.
_FLASH_OF_DARKS = {0.0: 0.0, 56239.0: 12.0, 59160.0: 20.0}
_SCALED_CHIP = 2


class Calwf3(Pipeline):
    """The pipeline of WFC3."""

    variable = "iref"
    dark_frame_seconds = 900.0
    hot_rate = 54 / 3600  # WFC3 Data Handbook, 5.3.1.
    # ERR is set from the raw counts less a nominal level, which is off by a few DN.
    bias_in_errors = 8.0
    # The flash is subtracted, and averaged, before the overscan is trimmed.
    flash_tolerance = 0.06

    def dark_frame_flash(self, date: float) -> float:
        return _FLASH_OF_DARKS[max(start for start in _FLASH_OF_DARKS if start <= date)]

    def flux_scale(self, header: Header) -> float:
        is_scaled = card_text(header, "FLUXCORR") == "COMPLETE"
        if not is_scaled or card_number(header, "CCDCHIP") != _SCALED_CHIP:
            return 1.0
        if (ratio := card_number(header, "PHTRATIO", 0.0)) <= 0:
            raise AcscteError(
                "calwf3 has multiplied chip 2 by PHTRATIO (FLUXCORR = COMPLETE), and that card is "
                "missing or zero. Set it to PHTFLAM2 / PHTFLAM1, as in the archive's file."
            )
        return ratio


class Uvis(Instrument):
    """The ultraviolet and visible channel of the Wide Field Camera 3."""

    name = "WFC3/UVIS"
    default_model = "uvis"
    full_well = 70_000
    layout = Layout(
        rows=2051,
        columns=4096,
        amplifiers={2: "CD", 1: "AB"},
        registers={2: "bottom", 1: "top"},
        prescan=25,
        overscan=19,
        middle=60,
        bias_columns=range(-19, -3),
        gap=31,
    )
    readout_seconds = 90.0
    bias_levels = _BIAS_LEVELS
    pixel_scale = 0.04
    has_a_file_for_each_exposure = True
    pipeline = Calwf3()
    psf_library_size = 56
    has_distortion = True
    psf_radius = 5.0  # Measured on the library of F606W.

    def usual_gain(self, amplifier: str, date: float) -> tuple[float, float]:
        return _SETTING, _GAIN

    def usual_read_noise(self, amplifier: str, date: float) -> float:
        return _READ_NOISES[amplifier]

    def read_noise(self, header: Header, amplifier: str, date: float | None) -> float | None:
        return super().read_noise(header, amplifier, date) or _READ_NOISES[amplifier]

    def usual_bias_level(self, header: Header, amplifier: str) -> float | None:
        offset = card_number(header, f"CCDOFST{amplifier}", _USUAL_OFFSET)
        is_usual = (card_number(header, "CCDGAIN"), offset) == (_SETTING, _USUAL_OFFSET)
        return _BIAS_LEVELS[amplifier] if is_usual else None

    def layout_of(self, ccd: CCDData) -> Layout:
        layout = self.layout
        header = ccd.meta
        own = layout.amplifiers.get(layout.chip_of(header), "")
        is_split = set(own) <= set(card_text(header, AMPLIFIERS_USED))
        width = max(original_shape(header, ccd.shape)[1], card_number(header, "SIZAXIS1", 0))
        is_untrimmed = awaits_bias_subtraction(header) or width > layout.columns
        # A simulated part of a raw chip has no card that tells of the whole.
        is_as_simulated = has_card(header, "SIMULATD") and not has_card(header, "CAL_VER")
        is_untrimmed |= is_as_simulated and card_text(header, "BUNIT") == "COUNTS"
        return layout if is_split and is_untrimmed else replace(layout, middle=0)

    def warn_of_readout(self, ccd: CCDData, date: float | None) -> None:
        if (mode := card_text(ccd.meta, "CHINJECT")) not in ("", "NONE"):
            warn(
                f"Charge was injected into some rows (CHINJECT = {mode}). It filled traps in a way "
                "that no model was fitted to, so treat the correction as approximate. If it has "
                "been subtracted, the correction is too strong: correct the raw file."
            )
