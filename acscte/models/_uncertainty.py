"""How well the losses that a model predicts are known."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import AcscteError
from .._core.types import Record
from ._frozen import Doubles, digest_of, frozen_array, require_increasing
from ._model import TrapModel

#: A key of ``meta``.
LOSS_UNCERTAINTY = "loss_uncertainty"
_AXES = ("dates", "skies", "fluxes")


def uncertainty_note(
    model: TrapModel, dates: ArrayLike, skies: ArrayLike, fluxes: ArrayLike, fractions: ArrayLike
) -> Record:
    """Return what ``meta`` holds of the uncertainty. It names the traps that it is true of."""
    axes = dict(zip(_AXES, (dates, skies, fluxes), strict=True))
    note = {name: np.asarray(values, float).tolist() for name, values in axes.items()}
    rounded = np.asarray(fractions, float).round(3)
    note |= {"fractions": rounded.tolist(), "traps": _parallel_digest(model)}
    return {LOSS_UNCERTAINTY: note}


def loss_uncertainty(model: TrapModel, date: ArrayLike, sky: ArrayLike, flux: ArrayLike) -> Doubles:
    """Return the error of a star's loss as a fraction of it, or NaN if the model does not say."""
    # Importing this takes 5% of the time of a correction, which does not need it.
    from scipy.interpolate import RegularGridInterpolator

    points = np.broadcast_arrays(*(np.asarray(each, float) for each in (date, sky, flux)))
    note = model.meta.get(LOSS_UNCERTAINTY)
    if note is None:
        return np.full(points[0].shape, np.nan)
    axes, fractions = _checked(model.name, note)
    if note.get("traps", _parallel_digest(model)) != _parallel_digest(model):
        return np.full(points[0].shape, np.nan)
    inside = [each.clip(axis[0], axis[-1]) for each, axis in zip(points, axes, strict=True)]
    between = RegularGridInterpolator(_scaled(*axes), fractions, bounds_error=False)
    return np.asarray(between(np.stack(_scaled(*inside), axis=-1))).reshape(points[0].shape)


def _scaled(date: Doubles, sky: Doubles, flux: Doubles) -> tuple[Doubles, ...]:
    return date, np.log1p(sky), np.log1p(flux)


def _parallel_digest(model: TrapModel) -> str:
    return digest_of(model.parallel)[:16]


def _checked(name: str, note: object) -> tuple[list[Doubles], Doubles]:
    try:
        if not isinstance(note, Mapping):
            raise AcscteError("It must be a mapping.")
        axes = [frozen_array(each, note.get(each), 1) for each in _AXES]
        fractions = frozen_array("fractions", note.get("fractions"), 3)
        for each, axis in zip(_AXES, axes, strict=True):
            require_increasing(each, axis)
        if fractions.shape != tuple(map(len, axes)):
            raise AcscteError("fractions must have a value for each date, sky and flux.")
        if any(each.min() < 0 for each in (fractions, *axes)):
            raise AcscteError("No value may be negative.")
    except AcscteError as error:
        raise AcscteError(
            f"The {LOSS_UNCERTAINTY} of the model {name!r} is wrong. {error} Mend it, or take it "
            "out of the model's meta."
        ) from None
    return axes, fractions
