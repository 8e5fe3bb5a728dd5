"""The geometry and electronics of ACS/WFC (ACS Data Handbook)."""

from astropy.nddata import CCDData

from .._core.cards import card_number, card_text
from .._core.errors import warn
from .._core.types import Header
from ._history import is_subarray
from ._instrument import Instrument
from ._layout import Layout
from ._origin import original_shape
from ._pipeline import Pipeline

# These dates are MJDs.
_SM4 = 54962.0
_START_OF_2015 = 57023.0
_NEW_SUBARRAYS_FROM = 57662.0
# The values of A to D in calibrated archive files.
_GAIN_1_BEFORE_SM4 = (0.9999, 0.9721, 1.0107, 1.018)
_GAIN_2_AFTER_SM4 = (2.02, 1.886, 2.017, 2.011)
_READ_NOISE_2005 = (4.97, 4.85, 5.24, 4.85)
_READ_NOISE_2012 = (4.57, 3.91, 4.25, 4.04)
_READ_NOISE_2018 = (4.35, 3.75, 4.05, 5.05)
# Amplifier D's rose on 2013-01-20 and in July 2020 (ACS Data Handbook 4.1.1).
_READ_NOISE_OF_D = {56312.0: 5.05, 59031.0: 5.6}
_BIAS_LEVELS = {"A": 4190.0, "B": 4005.0, "C": 4413.0, "D": 4597.0}
# Darks have had a post-flash since January 2015.
_FLASHED_DARKS_FROM = 57037.0
# In electrons.
_FLASH_OF_DARKS = 60.0
_IDLE_SECONDS = 3.0


class Calacs(Pipeline):
    """The pipeline of ACS."""

    variable = "jref"
    dark_frame_seconds = 1000.0
    # From STScI's definitions of the DQ flags.
    hot_rate = 0.14
    warm_rate = 0.06

    def dark_frame_flash(self, date: float) -> float:
        return _FLASH_OF_DARKS if date >= _FLASHED_DARKS_FROM else 0.0

    def dark_times(self, header: Header, dark: Header) -> list[float]:
        # Until 2019, calacs worked the time out for itself, in these three ways.
        exposed = card_number(header, "EXPTIME", 0.0)
        with_flash = exposed + self.flash_time(header)
        earlier = [exposed, with_flash, with_flash + _IDLE_SECONDS]
        stated = card_number(header, "DARKTIME")
        return [stated, *earlier] if stated else earlier


class Wfc(Instrument):
    """The Wide Field Channel of the Advanced Camera for Surveys."""

    name = "ACS/WFC"
    default_model = "wfc"
    layout = Layout(
        rows=2048,
        columns=4096,
        amplifiers={2: "CD", 1: "AB"},
        registers={2: "bottom", 1: "top"},
        prescan=24,
        overscan=20,
        gap=50,
    )
    readout_seconds = 100.0
    bias_levels = _BIAS_LEVELS
    pixel_scale = 0.05
    has_a_file_for_each_exposure = True
    has_cards_in_electrons = True
    pipeline = Calacs()
    psf_library_size = 90
    has_distortion = True
    # Both are measured on the library of F606W.
    psf_radius = 10.0
    psf_light_within_5_pixels = 0.945

    def usual_gain(self, amplifier: str, date: float) -> tuple[float, float]:
        setting, gains = (1.0, _GAIN_1_BEFORE_SM4) if date < _SM4 else (2.0, _GAIN_2_AFTER_SM4)
        return setting, gains[self.amplifiers.index(amplifier)]

    def usual_read_noise(self, amplifier: str, date: float) -> float:
        if amplifier == "D" and (since := [day for day in _READ_NOISE_OF_D if day <= date]):
            return _READ_NOISE_OF_D[max(since)]
        later = _READ_NOISE_2012 if date < _START_OF_2015 else _READ_NOISE_2018
        return (_READ_NOISE_2005 if date < _SM4 else later)[self.amplifiers.index(amplifier)]

    def stripes(self, date: float) -> float:
        return 0.9 if date >= _SM4 else 0.0

    def warn_of_readout(self, ccd: CCDData, date: float | None) -> None:
        is_short = is_subarray(ccd.meta) and original_shape(ccd.meta, ccd.shape)[0] < 2000
        is_named = card_text(ccd.meta, "APERTURE") in ("WFC1-512", "WFC1-1K")
        if date is not None and (is_named or (is_short and date < _NEW_SUBARRAYS_FROM)):
            warn(
                "Subarrays of under 2K rows taken before October 2016 were clocked at "
                "another speed, so no full-frame model fits them. Treat the correction as "
                "approximate, or calibrate a model from darks of the same aperture."
            )

    def published_loss(self, flux: float, sky: float, date: float) -> float:
        # Chiaberge et al. (2009), as DOLPHOT has it.
        return 0.708 * max(sky, 1) ** -0.25 * flux**-0.44 * (date - 52333) / 365
