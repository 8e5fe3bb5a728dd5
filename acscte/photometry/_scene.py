"""The scene that is added to an exposure: its unit, its chip and its values."""

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from numpy.typing import ArrayLike

from .._core.errors import AcscteError, warn
from .._core.types import Chips, FilePath, Floats
from ..detector import Frame, chip_number, gain_of, oriented
from ..io import UnknownUnitError, read_exposure, states_no_unit

_COUNTS = (u.adu, u.DN, u.count)
# Empirical PSFs dip a little below zero. This share of the light may be negative.
_NEGATIVE_SHARE = 0.05
_MOST_ELECTRONS = 1e9
_NO_CHIP = -1


def read_scenes(path: FilePath, chips: Chips) -> Chips:
    """Return the scene in a file for each chip of an exposure."""
    unit = None
    if states_no_unit(path):
        warn(f"{path} has no BUNIT, and is taken to be in electrons. Set BUNIT to ELECTRONS.")
        unit = "electron"
    try:
        scenes = read_exposure(path, unit=unit).chips
    except UnknownUnitError:
        raise AcscteError(
            f"The unit of {path} is neither electrons nor counts. Convert it to electrons. Set its "
            "BUNIT to ELECTRONS in every extension."
        ) from None
    if len(scenes) == len(chips) == 1:
        return dict.fromkeys(chips, *scenes.values())
    is_by_extension = list(chips) == list(range(1, len(chips) + 1))
    if _all_name_their_chip(chips) and not (is_by_extension or _all_name_their_chip(scenes)):
        raise AcscteError(
            f"{path} does not say which chip each image is for: the archive's first extension is "
            "chip 2. Give each SCI extension the card CCDCHIP."
        )
    if set(scenes) != set(chips):
        raise AcscteError(
            f"The scene has the chips {sorted(scenes)}, and the exposure {sorted(chips)}. Give "
            "it a SCI extension for each, with the same CCDCHIP, or else EXTVER."
        )
    return scenes


def _all_name_their_chip(chips: Chips) -> bool:
    return all(chip_number(ccd.meta, _NO_CHIP) != _NO_CHIP for ccd in chips.values())


def scene_in_electrons(scene: ArrayLike | CCDData, frame: Frame) -> Floats:
    """Return a user's scene for an image, checked, in calibrated electrons."""
    if isinstance(scene, CCDData):
        _require_same_chip(scene, frame.ccd)
        scene = u.Quantity(scene.data, scene.unit)
    elif np.any(getattr(scene, "mask", False)):
        raise AcscteError("scene has masked pixels. Fill them, with 0 if nothing is to be added.")
    is_in_counts = getattr(scene, "unit", None) in _COUNTS and frame.ccd.unit in _COUNTS
    try:
        unit = scene.unit if is_in_counts else u.electron  # type: ignore[union-attr]
        values = np.array(u.Quantity(scene, unit, float).value)
    except u.UnitsError:
        raise AcscteError(
            f"The scene is in '{scene.unit}', and the image in '{frame.ccd.unit}'. Convert it to "  # type: ignore[union-attr]
            "electrons: multiply a rate by the exposure time, and counts by the gain."
        ) from None
    except (TypeError, ValueError):
        raise AcscteError("scene must be an array of electrons.") from None
    if values.shape != frame.ccd.shape:
        raise AcscteError(
            f"scene has the shape {values.shape}, and the image {frame.ccd.shape}. Make them alike."
        )
    if is_in_counts:
        for readout in frame.readouts:
            oriented(readout, values)[:] *= gain_of(readout)
    _check_values(values, frame)
    return values


def _require_same_chip(scene: CCDData, ccd: CCDData) -> None:
    theirs, ours = (chip_number(each.meta, _NO_CHIP) for each in (scene, ccd))
    if _NO_CHIP not in (theirs, ours) and theirs != ours:
        raise AcscteError(
            f"The scene is for chip {theirs}, and the image is of chip {ours}. Give the scene of "
            "that chip, or correct its CCDCHIP."
        )


def _check_values(electrons: Floats, frame: Frame) -> None:
    if not np.isfinite(electrons).all():
        raise AcscteError("scene must be finite. Set its NaN and infinite pixels to 0.")
    if (peak := electrons.max()) >= _MOST_ELECTRONS:
        raise AcscteError(
            f"scene has a pixel of {peak:.3g} e-, and the limit is {_MOST_ELECTRONS:g}. Check its "
            "unit."
        )
    negative = -electrons.clip(max=0).sum()
    positive = electrons.clip(min=0).sum()
    if negative > _NEGATIVE_SHARE * positive:
        raise AcscteError(
            f"scene must be zero or more, but for a PSF's faint wings. It has {negative:.3g} e- "
            f"below zero and {positive:.3g} above. Give a model without noise, or clip it at 0."
        )
    if frame.layout and peak > frame.detector.full_well:
        warn(
            f"The scene has a pixel of {peak:,.0f} e-, over the full well of "
            f"{frame.detector.full_well:,} e-. It will not saturate or bleed as a real one would."
        )
