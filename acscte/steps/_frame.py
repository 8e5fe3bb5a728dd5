"""What the steps need to know of an image, from its header and their arguments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from .. import _checks as checks
from .. import detector, engine
from .._cards import has_card
from .._errors import AcscteError, warn
from .._threads import row_blocks, thread_map
from ..detector import Readout, wfc
from ..models import TrapModel
from ._options import Options

_ADU_UNITS = (u.adu, u.DN, u.count)
_ALL = slice(None)


@dataclass(frozen=True)
class Frame:
    """An image with all that is needed to read it out."""

    ccd: CCDData
    #: Each has the gain from the image's unit to electrons, and a read noise if known.
    readouts: list[Readout]
    date: float | None
    #: Electrons that were in every pixel during readout, and have been subtracted.
    background: float
    binning: tuple[int, int]
    #: False for a scene that is to be trailed, in which any value is meant.
    was_read_out: bool = True

    def require_binning_of(self, model: TrapModel) -> None:
        """Raise unless the model is for frames that are binned like this one."""
        # A model that does not state its binning may have been made for a camera's usual one.
        is_unstated = model.binning is None and not detector.hst_binning_card(self.ccd.meta)
        if not is_unstated and self.binning != (model.binning or (1, 1)):
            raise AcscteError(
                f"The image is {_binned(self.binning)}, and the model {model.name!r} is for frames "
                f"that are {_binned(model.binning or (1, 1))}. Fit a model to frames like this "
                "one, with 'acscte calibrate'."
            )

    def electrons(
        self, readout: Readout, threads: int | None, columns: slice = _ALL
    ) -> tuple[engine.Image, Any]:
        """Return the charge that an amplifier read, turned; and any gaps that were filled."""
        pixels = readout._turned(self.ccd.data)[:, columns]
        charge = np.empty(pixels.shape, np.float32)

        def convert(rows: slice) -> bool:
            block = charge[rows]
            with np.errstate(over="ignore"):
                block[:] = pixels[rows]
                if readout.gain != 1:
                    block *= np.float32(readout.gain)
                block += np.float32(self.background)
            return engine.has_gaps(block)

        has_gaps = any(thread_map(convert, row_blocks(charge.shape), threads))
        lost = detector.lost_pixels(self.ccd, readout, columns) if self.was_read_out else None
        return engine.filled_gaps(charge, lost) if has_gaps or lost is not None else (charge, None)


def _binned(binning: tuple[int, int]) -> str:
    return "not binned" if binning == (1, 1) else "binned {} x {}".format(*binning)


def describe(
    ccd: CCDData,
    *,
    readout: Any = None,
    date: Any = None,
    gain: Any = None,
    read_noise: Any = None,
    background: Any = None,
    needs_date: bool = False,
    needs_read_noise: bool = False,
) -> Frame:
    """Check an image, and raise one error that lists all that is unknown of it."""
    require_image(ccd)
    header = ccd.meta
    detector.refuse_altered_pixels(header)
    in_adu = _is_in_adu(ccd.unit)
    days = detector.header_date(header) if date is None else checks.mjd("date", date)
    missing = []
    if days is None and needs_date:
        missing.append("the date (EXPSTART or DATE-OBS; or give date=, --date)")
    readouts = _readouts(ccd, readout, days, missing)
    detector.refuse_bias(ccd, readouts)

    def each_amplifier(name: str, given: Any, from_header: Callable[..., Any]) -> list[Any]:
        names = {each.name for each in readouts}
        if names <= {*"ABCD"}:  # One mapping serves both chips of ACS/WFC.
            names = {*"ABCD"}
        if isinstance(given, Mapping) and (unknown := set(given) - names):
            raise AcscteError(
                f"{name} is given for {unknown.pop()!r}, which is no amplifier's name. Use "
                f"{', '.join(map(repr, sorted(names)))}."
            )
        values = []
        for each in readouts or [Readout()]:
            value = given.get(each.name) if isinstance(given, Mapping) else given
            value = getattr(each, name) if value is None else value
            is_wfc = wfc.detector_name(header) == "ACS/WFC"
            if value is None and is_wfc:
                own = [each.name] if readouts else "ABCD"
                found = (from_header(header, n, days) for n in own if n in list("ABCD"))
                value = next(filter(None, found), None)
            values.append(value)
        return values

    gains = each_amplifier("gain", gain, wfc.header_gain) if in_adu else [1.0] * len(readouts)
    noises = each_amplifier("read_noise", read_noise, wfc.header_read_noise)
    if any(value is None for value in gains):
        missing.append("the gain (ATODGNA to ATODGND; or give gain=, --gain)")
    if needs_read_noise and any(value is None for value in noises):
        missing.append("the read noise (READNSEA to READNSED; or give read_noise=, --read-noise)")
    if missing:
        raise AcscteError(f"The header lacks {'; '.join(missing)}.{_where_cards_went(header)}")
    if background is None:
        background = detector.subtracted_charge(header, checks.gain_value(gains[0]))
    return Frame(
        ccd=ccd,
        readouts=[
            replace(each, gain=g, read_noise=n)
            for each, g, n in zip(readouts, gains, noises, strict=True)
        ],
        date=days,
        background=checks.number("background", background, u.electron),
        binning=detector.header_binning(header),
    )


def _where_cards_went(header: Any) -> str:
    if not len(header):
        return (
            " It is empty. CCDData arithmetic, such as multiply, drops the header unless you "
            "pass handle_meta='first_found'."
        )
    if has_card(header, "EXTNAME") and not has_card(header, detector.STAMP):
        return " CCDData.read drops an HST file's primary header; acscte.read_exposure keeps it."
    return ""


def describe_for(ccd: CCDData, options: Options, *, forward: bool = False) -> Frame:
    """Describe an image for a step, and check that the model suits it."""
    model = options.model
    propagates = options.propagates and ccd.uncertainty is not None
    frame = describe(
        ccd,
        readout=options.readout,
        date=options.date,
        gain=options.gain,
        read_noise=options.read_noise,
        background=options.background,
        needs_date=model.needs_date,
        needs_read_noise=not forward
        and (options.noise_mitigation != "none" or options.damping or propagates),
    )
    frame.require_binning_of(model)
    name = wfc.detector_name(ccd.meta)
    if model.detector not in (None, name):
        mismatch = f"The model {model.name!r} is for {model.detector}, and the image is from {name}"
        if options.readout is None:
            raise AcscteError(f"{mismatch}. Use a model of that detector.")
        if has_card(ccd.meta, "INSTRUME", "DETECTOR"):
            warn(f"{mismatch}, whose traps differ. Calibrate a model for it (acscte calibrate).")
    return replace(frame, was_read_out=not forward)


def require_image(ccd: Any) -> None:
    """Raise unless ``ccd`` is a `CCDData` with a plain image of real numbers."""
    if not isinstance(ccd, CCDData):
        raise TypeError(
            f"Expected a CCDData, not {type(ccd).__name__}. Use "
            "CCDData(array, unit='electron'), or one of read_exposure(path).chips."
        )
    data = ccd.data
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


def _readouts(ccd: CCDData, given: Any, date: float | None, missing: list[str]) -> list[Readout]:
    """Return the given readouts or the header's; else add to ``missing``."""
    header, shape = ccd.meta, ccd.shape
    if given is not None:
        readouts = detector.checked_readouts(given, ccd)
        wfc.warn_of_other_chip(header, readouts)
        return readouts
    if (name := wfc.detector_name(header)) != "ACS/WFC":
        raise AcscteError(
            f"The image is from {name}, and only the geometry and traps of ACS/WFC are "
            "built in. Describe it with readout=Readout(...) (--readout), and give a "
            "model calibrated for it."
        )
    if card := detector.hst_binning_card(header):
        raise AcscteError(
            f"The image is binned ({card}), and ACS/WFC is never read out so. Correct it "
            "before binning."
        )
    if cards := wfc.missing_geometry(header, shape):
        missing.append(f"the geometry ({', '.join(cards)}; or give readout=, --readout)")
        return []
    readouts = wfc.wfc_readouts(header, shape, detector.chip_origin(header, shape, ccd.wcs))
    if date is not None:
        wfc.warn_of_old_subarray(header, shape, date)
    return readouts


def describe_readout(ccd: CCDData) -> list[Readout]:
    """Return the amplifiers of an ACS/WFC image, as the steps understand its header.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        A bias-subtracted image, whole or cut.

    Returns
    -------
    list of `Readout`
        From left to right. The gain is 1 for an image in electrons.

    Examples
    --------
    >>> from acscte import describe_readout
    >>> from acscte.simulation import simulate_exposure
    >>> chip = simulate_exposure(columns=16).exposure.chips[1]
    >>> (amplifier,) = describe_readout(chip[1000:1100])
    >>> amplifier.name, amplifier.register, amplifier.parallel_offset
    ('A', 'top', 948)
    """
    return describe(ccd).readouts
