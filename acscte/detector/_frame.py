"""What the other parts need to know of an image, from its header and the user's options."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Unpack, cast

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from .._core import checks
from .._core.cards import card_number, card_text, card_value, has_card
from .._core.errors import AcscteError
from .._core.types import Header
from ._bias import is_bias_subtracted, refuse_bias
from ._binning import header_binning
from ._cte_cards import PREFIXES, cte_state
from ._history import (
    exposure_time,
    header_date,
    is_dark_subtracted,
    refuse_altered_pixels,
)
from ._interface import Detector
from ._layout import Layout
from ._options import ImageOptions
from ._origin import STAMP, chip_origin
from ._pipeline import CORRECTED_DARK, DARK, reference_role
from ._readout import Readout
from ._reduction import FROM_FILES, Reduction
from ._registry import camera_of, detector_of, instrument_named

_ADU_UNITS = (u.adu, u.DN, u.count)


@dataclass(frozen=True)
class Frame:
    """An image with all that is needed to read it out."""

    ccd: CCDData
    detector: Detector
    #: Each has the gain from the image's unit to electrons, and a read noise if known.
    readouts: list[Readout]
    #: The chip's (column, row) of the first pixel, and the chip as it was read; None if the user
    #: has described the readout.
    origin: tuple[int, int] | None
    layout: Layout | None
    date: float | None
    #: Electrons that were in every pixel during readout, and have been subtracted.
    background: float
    binning: tuple[int, int]
    #: For each direction: CORRECTED, ADDED or nothing.
    cte_state: dict[str, str]
    is_dark_subtracted: bool
    #: Whether a bias frame has been subtracted outside a pipeline, which uses a superbias.
    may_have_bias_noise: bool
    #: False if the header shows that this is no dark.
    may_be_dark: bool
    #: The model with which the image was simulated, if it was.
    simulated_with: str | None
    #: False for a scene that is to be trailed, in which any value is meant.
    was_read_out: bool = True
    #: The factor by which the pipeline has multiplied the whole chip.
    flux_scale: float = 1.0
    #: What was done to each pixel; None if only ``background`` and ``flux_scale`` are known.
    reduction: Reduction | None = None
    #: Whether its ERR has been found not to be the pipeline's.
    has_altered_errors: bool = False

    @property
    def has_exact_dark(self) -> bool:
        """Whether subtracted warm pixels are put back with their whole trails.

        Those that ERR shows lack the faint ends, which takes a few percent off a trail.
        """
        return self.reduction is not None and self.reduction.way == FROM_FILES

    def place_on_chip(self) -> tuple[int, int]:
        """Return the chip's (column, row) of the first pixel.

        If the header does not show it, the offsets of the user's readout do.
        """
        ccd = self.ccd
        if self.origin:
            return self.origin
        if not (instrument := instrument_named(self.detector.name)):
            return chip_origin(ccd.meta, ccd.shape, ccd.wcs, camera_of(ccd.meta))
        if has_card(ccd.meta, "LTV1", "LTV2"):
            with suppress(AcscteError):
                return chip_origin(ccd.meta, ccd.shape, ccd.wcs, camera_of(ccd.meta))
        return instrument.layout.origin_of(self.readouts[0], ccd.shape)

    # The numbers below are read on first use, since a damaged card must stop only its users.
    @cached_property
    def exposure_time(self) -> float | None:
        """The seconds for which dark current and cosmic rays were collected."""
        return exposure_time(self.ccd.meta)

    @cached_property
    def drizzle_sky(self) -> float:
        """The sky that AstroDrizzle has measured, in the unit of the image."""
        return card_number(self.ccd.meta, "MDRIZSKY", 0.0)


def describe(
    ccd: CCDData,
    *,
    needs_date: bool = False,
    needs_read_noise: bool = False,
    **given: Unpack[ImageOptions],
) -> Frame:
    """Check an image, and raise one error that lists all that is unknown of it."""
    require_image(ccd)
    header = ccd.meta
    detector = detector_of(ccd.meta, given.get("readout"))
    detector.refuse_history(header)
    refuse_superdark(header)
    refuse_altered_pixels(header)
    in_adu = _is_in_adu(ccd.unit)
    date = header_date(header) if given.get("date") is None else checks.mjd("date", given["date"])
    missing = []
    origin = None
    layout = None
    readouts: list[Readout] = []
    if date is None and needs_date:
        missing.append("the date (EXPSTART or DATE-OBS; or give date=, --date)")
    elif date is not None and needs_date:
        checks.warn_of_future(date)
    if cards := detector.missing_cards(ccd):
        missing.append(f"the geometry ({', '.join(cards)}; or give readout=, --readout)")
    else:
        readouts, origin, layout = detector.geometry(ccd)
        detector.warn_of_readout(ccd, date)
    refuse_bias(ccd, readouts)

    def each_amplifier(name: str) -> list[float | None]:
        names = {each.name for each in readouts}
        chosen = given.get(name)
        values = []
        # One mapping serves every chip.
        names |= {*detector.amplifiers, *("ABCD" if names <= {*"ABCD"} else "")}
        if isinstance(chosen, Mapping) and (unknown := set(chosen) - names):
            raise AcscteError(
                f"{name} is given for {unknown.pop()!r}, which is no amplifier's name. Use "
                f"{', '.join(map(repr, sorted(names)))}."
            )
        for each in readouts or [Readout()]:
            value = chosen.get(each.name) if isinstance(chosen, Mapping) else chosen
            if (value := getattr(each, name) if value is None else value) is None:
                own = [n for n in detector.amplifiers if n == each.name or not readouts]
                found = (getattr(detector, name)(header, n, date) for n in own)
                value = next(filter(None, found), None)
            values.append(cast(float | None, value))
        return values

    gains = each_amplifier("gain") if in_adu else [1.0] * len(readouts)
    noises = each_amplifier("read_noise")
    unnamed = bool(detector.amplifiers) and any(not each.name for each in readouts)
    by_name = ", found by each readout's name=" if unnamed else ""
    if any(value is None for value in gains):
        missing.append(f"the gain ({detector.gain_cards}{by_name}; or give gain=, --gain)")
    if needs_read_noise and any(value is None for value in noises):
        cure = "or give read_noise=, --read-noise"
        missing.append(f"the read noise ({detector.read_noise_cards}{by_name}; {cure})")
    if missing:
        raise AcscteError(f"The header lacks {'; '.join(missing)}.{_where_cards_went(header)}")
    if (background := given.get("background")) is None:
        background = detector.subtracted_charge(header, date, checks.gain_value(gains[0]))
    background = checks.number("background", background, u.electron)
    if origin:
        detector.require_under_full_well("The background", background)
    kind = card_text(header, "IMAGETYP") or card_text(header, "TARGNAME") or "DARK"
    return Frame(
        ccd=ccd,
        detector=detector,
        readouts=[
            replace(each, gain=gain, read_noise=noise)
            for each, gain, noise in zip(readouts, gains, noises, strict=True)
        ],
        origin=origin,
        layout=layout,
        date=date,
        background=background,
        binning=header_binning(header),
        cte_state={direction: cte_state(header, direction) for direction in PREFIXES},
        is_dark_subtracted=is_dark_subtracted(header),
        may_have_bias_noise=is_bias_subtracted(header) and not is_dark_subtracted(header),
        may_be_dark="DARK" in kind and not is_dark_subtracted(header),
        simulated_with=card_value(header, "SIMMODEL") if has_card(header, "SIMULATD") else None,
        flux_scale=detector.pipeline.flux_scale(header) if detector.pipeline else 1.0,
    )


def refuse_superdark(header: Header) -> None:
    """Raise if an image is a dark reference file, and so no exposure."""
    if reference_role(header) in (DARK, CORRECTED_DARK):
        raise AcscteError(
            "This is a superdark, which can only be corrected ('acscte correct'). Give an exposure."
        )


def _where_cards_went(header: Header) -> str:
    if not len(header):
        return (
            " It is empty. CCDData arithmetic, such as multiply, drops the header unless you "
            "pass handle_meta='first_found'."
        )
    if has_card(header, "EXTNAME") and not has_card(header, STAMP):
        return " CCDData.read drops an HST file's primary header; acscte.read_exposure keeps it."
    return ""


def require_image(ccd: CCDData) -> None:
    """Raise unless ``ccd`` is a `CCDData` with a plain image of real numbers."""
    if not isinstance(ccd, CCDData):
        raise TypeError(
            f"Expected a CCDData, not {type(ccd).__name__}. Use "
            "CCDData(array, unit='electron'), or one of read_exposure(path).chips."
        )
    data = ccd.data
    if isinstance(data, u.Quantity):
        raise AcscteError(
            "The pixels have a unit of their own. Assign plain numbers, as in "
            "ccd.data = pixels.to_value(ccd.unit)."
        )
    if not isinstance(data, np.ndarray) or data.dtype.kind not in "fiu":
        raise AcscteError("The pixels must be a NumPy array of real numbers.")
    if data.ndim != 2 or not 0 < data.size <= checks.MAX_PIXELS:
        raise AcscteError(
            f"The image has the shape {data.shape}. It must have two axes and from 1 to "
            f"{checks.MAX_PIXELS:,} pixels."
        )


def _is_in_adu(unit: u.UnitBase) -> bool:
    if unit == u.electron or unit in _ADU_UNITS:
        return unit != u.electron
    if any((unit * u.s).is_equivalent(each) for each in (u.electron, *_ADU_UNITS)):
        raise AcscteError(
            f"The image holds count rates ({unit}), and traps act on counts. Multiply "
            "it by the exposure time first."
        )
    raise AcscteError(f"The image is in '{unit}'. Convert it to electrons or ADU first.")
