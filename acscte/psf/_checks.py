"""The one way in for users' PSFs: libraries, and the models of photutils."""

from os import PathLike
from typing import TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import Model
from astropy.nddata import NDData
from photutils.psf import GriddedPSFModel, ImagePSF

from .._core.errors import AcscteError, warn
from .._core.types import FilePath, Floats
from ..detector import INSTRUMENTS
from ..io import one_path
from ._libraries import read_stdpsf

#: An STDPSF library, or a PSF model of photutils.
Psf: TypeAlias = FilePath | Model
# A model is sampled to this many pixels from its centre,
_REACH = 14
# and this many times in a pixel.
_OVERSAMPLING = 6
# The light within 12 pixels. STScI's libraries have 1 within 5 or 10 pixels, and so a little more.
_USUAL_LIGHT = (0.7, 1.3)
_LARGEST_SHIFT = 0.5
# The fraction of it in the central pixel. Hubble's CCDs have 0.15 to 0.25.
_LEAST_PEAK = 0.03


def checked_psf(psf: Psf, detector: str, chip: int) -> Model:
    """Return a user's PSF for one chip of a detector, as a sampled model without units."""
    if isinstance(psf, str | PathLike):
        path = one_path(psf)
        model = read_stdpsf(path, chip)
        name = f"The PSF {path.name}"
    else:
        # EPSFBuilder returns the model among other things.
        model = _sampled(getattr(psf, "epsf", psf))
        name = "The PSF"
    _warn_of_other_detector(model, name, detector, chip)
    _check_light(model, name, detector)
    return model


def _sampled(model: object) -> Model:
    """Return any model that photutils' PSFPhotometry takes as an image, unless it is one."""
    names = [getattr(model, f"{axis}_name", None) for axis in ("x", "y", "flux")]
    if isinstance(model, Model) and {"x_0", "y_0", "flux"} <= set(model.param_names):
        names = ["x_0", "y_0", "flux"]
    if not isinstance(model, Model) or model.n_inputs != 2 or None in names:
        raise AcscteError(
            "psf must be an STDPSF file, or a PSF model of photutils. Make one of an array with "
            "photutils.psf.ImagePSF. Any other model needs the parameters x_0, y_0 and flux."
        )
    if isinstance(model, GriddedPSFModel):
        return GriddedPSFModel(NDData(model.data, meta=model.meta)) if model.flux.unit else model
    if isinstance(model, ImagePSF) and not model.flux.unit:
        return model
    fixed = dict(zip(names, (0.0, 0.0, 1.0), strict=True))
    values = []
    for name in model.param_names:
        parameter = getattr(model, name)
        is_plain = name in fixed or parameter.unit in (None, u.pix)
        values.append(
            np.atleast_1d(fixed.get(name, parameter.value) if is_plain else parameter.quantity)
        )
    y, x = _grid(_REACH, _OVERSAMPLING)
    try:
        light = u.Quantity(model.evaluate(x, y, *values), "", float).value
    except (u.UnitsError, TypeError, ValueError) as error:
        raise AcscteError(
            f"The PSF cannot be drawn in pixels ({error}). Give its widths as plain numbers."
        ) from None
    return ImagePSF(np.nan_to_num(light), oversampling=_OVERSAMPLING)


def _grid(reach: int, steps: int) -> Floats:
    return np.mgrid[-reach * steps : reach * steps + 1, -reach * steps : reach * steps + 1] / steps


def _warn_of_other_detector(model: Model, name: str, detector: str, chip: int) -> None:
    meta = getattr(model, "meta", None) or {}
    # A library's header does not name its detector, but each has its own number of PSFs.
    sizes = {each.psf_library_size: each.name for each in INSTRUMENTS if each.psf_library_size}
    size = meta.get("library_size")
    channel = str(meta.get("detector", ""))
    owner = sizes.get(size, "another detector") if size else None
    if str(meta.get("instrument", "")).startswith(("HST/", "JWST/")):  # photutils has read it.
        camera = meta["instrument"].partition("/")[2]
        owner = camera if camera in sizes.values() else f"{camera}/{channel.rstrip('12')}"
    is_known = owner in sizes.values() or detector in sizes.values()
    if owner not in (None, detector) and is_known:
        warn(
            f"{name} is for {owner}, and not for {detector}, so fluxes may be off by several "
            "percent. Use the library of this detector and filter."
        )
    elif owner in sizes.values() and channel[-1:] in ("1", "2") and int(channel[-1]) != chip:
        warn(
            f"{name} is that of chip {channel[-1]}, and is used for chip {chip}. Give the "
            "library's file, which has both."
        )


def _check_light(model: Model, name: str, detector: str) -> None:
    """Raise or warn unless a star of flux 1 has all that light, around its position."""
    steps = 2
    y, x = _grid(12, steps)
    light = np.nan_to_num(model.evaluate(x, y, 1.0, 0.0, 0.0)) / steps**2
    if not 0 < (total := light.sum()) < np.inf:
        raise AcscteError(f"{name} has no light around its centre. Check its values and origin.")
    is_hubbles = any(each.name == detector for each in INSTRUMENTS)
    if is_hubbles and (peak := light.max() * steps**2 / total) < _LEAST_PEAK:
        warn(
            f"{name} is far wider than Hubble's: its central pixel has {peak:.1%} of the light. "
            "If it has several samples to a pixel, give that number to ImagePSF as oversampling=."
        )
    elif not _USUAL_LIGHT[0] < total < _USUAL_LIGHT[1]:
        warn(
            f"{name} is not normalised: a star of flux 1 has {total:.3g} in its pixels, so fluxes "
            f"are off by that factor. Divide it by {total:.3g}. The samples of a PSF that is "
            "oversampled 4 times must sum to 16, and ImagePSF then needs oversampling=4."
        )
    core = np.where(light > light.max() / 4, light, 0)
    shift = np.hypot((core * x).sum(), (core * y).sum()) / core.sum()
    if shift > _LARGEST_SHIFT:
        warn(
            f"{name} has its peak {shift:.1f} pixels from its centre, so positions are off by "
            "that much, and forced fluxes are too low. Centre it, or correct its origin."
        )
