"""Chips from whatever users hold: files, exposures or `CCDData`."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData

from .._cards import card_number, card_text, has_card
from .._errors import AcscteError, warn
from ..detector import Readout, chip_number, lost_pixels, wfc
from ..io import Exposure, expand_folders, read_exposure
from ..steps import Frame, has_bias_level, new_like, subtract_bias_level

Chips = dict[int, CCDData]


def listed(sources: Any) -> list[Any]:
    """Return one or several paths, folders, exposures or images as a list."""
    sources = (
        list(sources)
        if isinstance(sources, Sequence | Iterator) and not isinstance(sources, str)
        else [sources]
    )
    return [
        each
        for source in sources
        for each in (expand_folders(source) if isinstance(source, str | PathLike) else [source])
    ]


def as_chips(source: Any, unit: Any = None) -> Chips:
    """Return the chips of a path, an `Exposure`, a mapping or one `CCDData`."""
    if isinstance(source, str | PathLike):
        source = read_exposure(source, unit=unit)
    if isinstance(source, Exposure):
        return dict(source.chips)
    if isinstance(source, CCDData):
        return {chip_number(source.meta): source}
    if isinstance(source, Mapping) and source:
        return dict(source)
    raise TypeError(
        "Expected a path, an Exposure, a CCDData or a mapping of chips to CCDData, not "
        f"{type(source).__name__}."
    )


def exposures_in(chips: Chips) -> list[Chips]:
    """Split a file whose extensions are exposures of one chip, as in a STIS CR-SPLIT."""
    headers = [ccd.meta for ccd in chips.values()]
    dates = {card_text(header, "EXPSTART") or card_text(header, "DATE-OBS") for header in headers}
    count = max(card_number(headers[0], keyword, 1) for keyword in ("CRSPLIT", "NRPTEXP"))
    if has_card(headers[0], "CCDCHIP") or (len(dates) == 1 and count <= 1):
        return [chips]
    return [{1: ccd} for ccd in chips.values()]


def without_bias(chips: Chips, bias: Chips | None, readout: Any, *, quiet: bool = False) -> Chips:
    """Take the bias off raw chips; return any others as they are."""
    _refuse_one_readout_for_both(chips, readout)
    if bias is not None and len(bias) == 1 and len(exposures_in(chips)) > 1:
        bias = dict.fromkeys(chips, *bias.values())
    if bias is not None and (missing := set(chips) - set(bias)):
        raise AcscteError(f"The bias frame lacks chip {missing.pop()}. Use one that has it.")
    result = {}
    for number, ccd in chips.items():
        if bias is not None:
            ccd = subtract_bias_level(ccd, bias=bias[number], readout=readout)
        elif has_bias_level(ccd, readout):
            ccd = subtract_bias_level(ccd, readout=readout)
            if not quiet:
                warn(
                    "Only the prescan level of a raw frame was subtracted, so the bias "
                    "structure counts as charge. Give a bias frame with bias= (--bias)."
                )
        result[number] = ccd
    return result


def _refuse_one_readout_for_both(chips: Chips, readout: Any) -> None:
    readouts = readout if isinstance(readout, list | tuple) else [readout]
    is_shared = any(isinstance(each, Readout) and each.chip is None for each in readouts)
    headers = [ccd.meta for ccd in chips.values()]
    is_wfc = all(
        has_card(each, "CCDCHIP") and wfc.detector_name(each) == "ACS/WFC" for each in headers
    )
    if is_shared and is_wfc and len(chips) > 1:
        raise AcscteError(
            "The two chips of ACS/WFC are read in opposite directions, so one readout cannot "
            "describe both. Leave it out, or give one for each, as in --readout "
            "chip=2,name=C,register=bottom --readout chip=1,name=A,register=top."
        )


def uncorrected(
    source: Any, options: dict[str, Any], *, any_kind: bool = False
) -> tuple[dict[int, CCDData], dict[str, Any]]:
    """Return a source's bias-free chips, and the options that are for the steps.

    With ``any_kind``, a bias frame is meant only for those of several sources that are raw.
    """
    options = dict(options)
    unit, bias = options.pop("unit", None), options.pop("bias", None)
    bias = None if bias is None else as_chips(bias, unit)
    chips = as_chips(source, unit)
    if any_kind and all(card_text(ccd.meta, "BLEVCORR") == "COMPLETE" for ccd in chips.values()):
        bias = None
    return without_bias(chips, bias, options.get("readout")), options


def in_electrons(frame: Frame, pixels: Any = None) -> Any:
    """Return an image, or other ``pixels`` like it, as float32 electrons; NaN if lost."""
    electrons = np.array(frame.ccd.data if pixels is None else pixels, np.float32)
    for readout in frame.readouts:
        readout._turned(electrons)[:] *= np.float32(readout.gain)
        if (lost := lost_pixels(frame.ccd, readout, slice(None))) is not None:
            readout._turned(electrons)[lost] = np.nan
    return electrons


def electrons_like(ccd: CCDData, electrons: Any, uncertainty: Any = None) -> CCDData:
    """Return an image in electrons with the header and geometry of ``ccd``."""
    template = CCDData(ccd.data, unit=u.electron, meta=ccd.meta, wcs=ccd.wcs)
    return new_like(template, electrons, uncertainty)
