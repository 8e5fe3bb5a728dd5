"""The headers of a simulated file."""

from astropy.io import fits
from astropy.time import Time

from .._core.cards import set_card
from .._core.types import Header
from .._version import __version__
from ._instrument import Instrument
from ._pipeline import CORRECTED_DARK, DARK, FLASH, FLATS

_FIELD_CENTRE = (5.66, -72.07)  # The calibration field of 47 Tuc.
# That of ACS/WFC in F606W, from the real exposure j94f05bgq.
_SENSITIVITY = {"PHOTFLAM": 7.9064521e-20, "PHOTPLAM": 5917.6797}


def primary_header(
    instrument: Instrument,
    date: float,
    exposure_time: float,
    is_raw: bool,
    is_dark: bool,
    model: str,
) -> fits.Header:
    """Return the cards that calacs and acscte read, with a raw file's zero gains."""
    day, time = Time(date, format="mjd", scale="tai").isot.split("T")
    done = "PERFORM" if is_raw else "COMPLETE"
    camera, _, channel = instrument.name.partition("/")
    header = fits.Header(
        {
            "NEXTEND": 3 * len(instrument.layout.amplifiers),
            "TELESCOP": "HST",
            "INSTRUME": camera,
            "DETECTOR": channel,
            "FILETYPE": "SCI",
            "IMAGETYP": ("DARK" if exposure_time else "BIAS") if is_dark else "EXT",
            "OBSTYPE": "IMAGING",
            "ROOTNAME": "simulated",
            "APERTURE": channel,
            "SUBARRAY": False,
            "DATE-OBS": day,
            "TIME-OBS": time[:8],
            "EXPSTART": date,
            "EXPEND": date + exposure_time / 86400,
            "EXPTIME": exposure_time,
            "DARKTIME": exposure_time,
            "FLASHDUR": 0.0,
            "CCDAMP": instrument.usual_amplifiers,
            "CCDGAIN": instrument.usual_gain(instrument.amplifiers[0], date)[0],
            "BLEVCORR": done,
            "BIASCORR": done,
            "DARKCORR": "OMIT" if is_dark else done,
            "PCTECORR": "PERFORM",
            # For AstroDrizzle.
            "FILTER1": "F606W",
            "FILTER2": "CLEAR2L",
            "FILTER": "F606W",
            "RA_TARG": _FIELD_CENTRE[0],
            "DEC_TARG": _FIELD_CENTRE[1],
            "PA_V3": 0.0,
            "IDCTAB": "N/A",
        }
    )
    for name in instrument.usual_amplifiers:
        gain = 0.0 if is_raw else instrument.usual_gain(name, date)[1]
        noise = 0.0 if is_raw else instrument.usual_read_noise(name, date)
        gain_card, noise_card = instrument.electronics_cards(name)
        header.update({f"CCDOFST{name}": 3, gain_card: gain, noise_card: noise})
    set_card(header, "SIMULATD", f"acscte {__version__}", "not a real exposure")
    set_card(header, "SIMMODEL", model, "traps of the simulated readout")
    return header


def chip_header(
    instrument: Instrument,
    chip: int,
    shape: tuple[int, ...],
    origin: tuple[int, int],
    pointing: tuple[float, float],
) -> fits.Header:
    """Return a chip's geometry; ``pointing`` is the field's (x, y) at its first pixel."""
    cards: dict[str, object] = {"CCDCHIP": chip, "NCOMBINE": 1, "NGOODPIX": shape[0] * shape[1]}
    cards |= {"CD1_2": 0.0, "CD2_1": 0.0, "ORIENTAT": 0.0, "IDCSCALE": instrument.pixel_scale}
    cards["EXPNAME"] = "simulated"
    for axis, sign in ((1, -1), (2, 1)):
        cards |= {
            f"LTV{axis}": -float(origin[axis - 1]),
            f"LTM{axis}_{axis}": 1.0,
            f"SIZAXIS{axis}": shape[-axis],
            f"BINAXIS{axis}": 1,
            f"CTYPE{axis}": ("RA---TAN", "DEC--TAN")[axis - 1],
            f"CRVAL{axis}": _FIELD_CENTRE[axis - 1],
            f"CRPIX{axis}": 1.0 - pointing[axis - 1],
            f"CD{axis}_{axis}": sign * instrument.pixel_scale / 3600,
        }
    return fits.Header(cards)


def unit_cards(instrument: Instrument, is_raw: bool, subtracted_dark: float, gain: float) -> Header:
    """Return the cards that say what the pixels hold."""
    unit = "ELECTRONS" if instrument.calibrates_to_electrons and not is_raw else "COUNTS"
    dark = subtracted_dark if instrument.has_cards_in_electrons else subtracted_dark / gain
    cards = {"BUNIT": unit, "MEANDARK": dark, "MEANFLSH": 0.0}
    if unit == "ELECTRONS":
        cards |= _SENSITIVITY
    return cards


def pipeline_cards(
    instrument: Instrument, is_raw: bool, flash_seconds: float, files: dict[str, str]
) -> Header:
    """Return the cards of an exposure that these reference files calibrate."""
    assert instrument.pipeline
    done = "PERFORM" if is_raw else "COMPLETE"
    cards = dict.fromkeys((DARK, CORRECTED_DARK, FLASH, *FLATS), "N/A")
    cards |= {key: f"{instrument.pipeline.variable}${name}" for key, name in files.items()}
    cards |= {"DARKCORR": done, "FLATCORR": done, "FLSHCORR": done if flash_seconds else "OMIT"}
    cards["FLASHSTA"] = "SUCCESSFUL" if flash_seconds else "NOT PERFORMED"
    return {**cards, "FLASHDUR": flash_seconds, "FLASHCUR": "MED"}


def reference_primary_header(instrument: Instrument, keyword: str, date: float) -> fits.Header:
    """Return the primary header of the simulated reference file that a card names."""
    assert instrument.pipeline
    camera, _, channel = instrument.name.partition("/")
    return fits.Header(
        {
            "NEXTEND": 3 * len(instrument.layout.amplifiers),
            "TELESCOP": "HST",
            "INSTRUME": camera,
            "DETECTOR": channel,
            "FILETYPE": instrument.pipeline.file_type(keyword),
            "PEDIGREE": "MODEL",
            "DESCRIP": "Simulated by acscte; not an STScI calibration",
            "USEAFTER": Time(date, format="mjd", scale="tai").strftime("%b %d %Y 00:00:00"),
            "CCDAMP": instrument.usual_amplifiers,
            "CCDGAIN": instrument.usual_gain(instrument.amplifiers[0], date)[0],
            "FLASHCUR": "MED",
            "FILTER": "F606W",
        }
    )


def reference_chip_header(chip: int, first_column: int) -> fits.Header:
    """Return the cards that place a simulated reference image on its chip."""
    place = {"LTV1": -float(first_column), "LTV2": 0.0, "LTM1_1": 1.0, "LTM2_2": 1.0}
    return fits.Header({"CCDCHIP": chip, **place, "BINAXIS1": 1, "BINAXIS2": 1})
