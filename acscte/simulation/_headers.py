"""The headers of a simulated ACS/WFC file."""

from typing import Any

from astropy.io import fits
from astropy.time import Time

from .._cards import set_card
from .._version import __version__
from ..detector import wfc
from ._field import CHIP_GAP

BIAS_LEVELS = {"A": 4190.0, "B": 4005.0, "C": 4413.0, "D": 4597.0}

_DEGREES_PER_PIXEL = 0.05 / 3600
_FIELD_CENTRE = (5.66, -72.07)  # The calibration field of 47 Tuc.


def primary_header(
    date: float, exposure_time: float, is_raw: bool, is_dark: bool, model: str
) -> fits.Header:
    """Return the cards that calacs and acscte read, with a raw file's zero gains."""
    day, time = Time(date, format="mjd", scale="tai").isot.split("T")
    done = "PERFORM" if is_raw else "COMPLETE"
    header = fits.Header(
        {
            "NEXTEND": 6,
            "TELESCOP": "HST",
            "INSTRUME": "ACS",
            "DETECTOR": "WFC",
            "FILETYPE": "SCI",
            "IMAGETYP": ("DARK" if exposure_time else "BIAS") if is_dark else "EXT",
            "OBSTYPE": "IMAGING",
            "ROOTNAME": "simulated",
            "APERTURE": "WFC",
            "SUBARRAY": False,
            "DATE-OBS": day,
            "TIME-OBS": time[:8],
            "EXPSTART": date,
            "EXPEND": date + exposure_time / 86400,
            "EXPTIME": exposure_time,
            "DARKTIME": exposure_time,
            "FLASHDUR": 0.0,
            "CCDAMP": "ABCD",
            "CCDGAIN": 1.0 if date < wfc.SM4 else 2.0,
            "BLEVCORR": done,
            "BIASCORR": done,
            "DARKCORR": "OMIT" if is_dark else done,
            "PCTECORR": "PERFORM",
        }
    )
    for name in "ABCD":
        header.update({f"CCDOFST{name}": 3, f"ATODGN{name}": 0.0, f"READNSE{name}": 0.0})
    set_card(header, "SIMULATD", f"acscte {__version__}", "not a real exposure")
    set_card(header, "SIMMODEL", model, "traps of the simulated readout")
    return header


def chip_header(
    chip: int, shape: tuple[int, ...], origin: tuple[int, int], pointing: tuple[float, float]
) -> fits.Header:
    """Return a chip's geometry; ``pointing`` is the field's (x, y) at its first pixel."""
    cards: dict[str, Any] = {"CCDCHIP": chip, "NCOMBINE": 1}
    for axis, sign in ((1, -1), (2, 1)):
        cards |= {
            f"LTV{axis}": -float(origin[axis - 1]),
            f"LTM{axis}_{axis}": 1.0,
            f"SIZAXIS{axis}": shape[-axis],
            f"BINAXIS{axis}": 1,
            f"CTYPE{axis}": ("RA---TAN", "DEC--TAN")[axis - 1],
            f"CRVAL{axis}": _FIELD_CENTRE[axis - 1],
            f"CRPIX{axis}": 1.0 - pointing[axis - 1],
            f"CD{axis}_{axis}": sign * _DEGREES_PER_PIXEL,
        }
    return fits.Header(cards)


def chip_bottom(chip: int) -> int:
    """Return the row of the field at which a chip starts."""
    return 0 if chip == 2 else wfc.ROWS + CHIP_GAP
