"""Building a step's output from its input and the change in electrons."""

from collections.abc import Callable, Sequence
from copy import deepcopy

import numpy as np
from astropy import units as u
from astropy.nddata import (
    CCDData,
    InverseVariance,
    NDUncertainty,
    StdDevUncertainty,
    VarianceUncertainty,
)
from numpy.typing import NDArray

from .. import engine
from .._core.errors import AcscteError
from .._core.masks import pixels_of
from .._core.threads import row_blocks, thread_map
from .._core.types import Array, Floats, Indices
from ..detector import Frame, Readout, as_in_image, gain_of, oriented
from ..pipeline import FromErrors
from ._charge import in_rows
from ._settings import Settings

# The power of the data's unit that each kind of uncertainty has.
_POWERS = {StdDevUncertainty: 1, VarianceUncertainty: 2, InverseVariance: -2}


def float_type(array: Array) -> np.dtype:
    """Return float64 for doubles and wide integers, else float32; in native order."""
    return np.result_type(array.dtype.newbyteorder("="), np.float32)


def new_like(ccd: CCDData, data: Floats, uncertainty: NDUncertainty | None) -> CCDData:
    """Return a `CCDData` that shares nothing with ``ccd`` but equals it otherwise."""
    return CCDData(
        data,
        uncertainty=uncertainty,
        unit=ccd.unit,
        meta=deepcopy(ccd.meta),
        wcs=deepcopy(ccd.wcs),
        mask=deepcopy(ccd.mask),
        flags=deepcopy(ccd.flags),
        psf=deepcopy(ccd.psf),
    )


class Result:
    """The output's pixels and uncertainty, filled in one amplifier at a time."""

    def __init__(self, frame: Frame, settings: Settings, *, forward: bool, in_place: bool) -> None:
        self._ccd = frame.ccd
        self._settings = settings
        self._in_place = in_place
        self._forward = forward
        self._new_flags: dict[Readout, tuple[tuple[Indices, Indices], Array]] = {}
        # An ERR that has shown the dark must go on doing so, for the correction that may follow.
        grow_uncertainty = not forward or isinstance(frame.reduction, FromErrors)
        read = sum(oriented(each, frame.ccd.data).size for each in frame.readouts)
        self._is_covered = read == frame.ccd.size
        self._data = self._blank(frame.ccd.data)
        self._errors = None
        uncertainty = frame.ccd.uncertainty
        if grow_uncertainty and uncertainty is not None:
            kinds = [p for kind, p in _POWERS.items() if isinstance(uncertainty, kind)]
            if not kinds or np.shape(uncertainty.array) != frame.ccd.shape:
                raise AcscteError(
                    "The uncertainty must be a StdDevUncertainty, VarianceUncertainty "
                    "or InverseVariance with the shape of the image."
                )
            self._power = kinds[0]
            unit = frame.ccd.unit**self._power
            factor = unit.to(uncertainty.unit or unit)
            self._variance_unit = float(factor ** (2 / self._power))
            self._errors = self._blank(uncertainty.array)

    @property
    def has_errors(self) -> bool:
        """Whether there is an uncertainty to update."""
        return self._errors is not None

    def _blank(self, array: Floats) -> Floats:
        kind = float_type(array)
        if self._in_place and array.dtype == kind and array.flags.writeable:
            return array
        return np.empty(array.shape, kind) if self._is_covered else array.astype(kind)

    def add(
        self,
        readout: Readout,
        changes: Sequence[engine.Image],
        variances: Sequence[Callable[[slice], engine.Image]],
        *,
        gaps: NDArray[np.bool_] | None,
        response: Floats | float,
        dark_change: engine.Image | None,
    ) -> None:
        """Apply each direction's change, and its variance in some rows if that is propagated.

        Those are in the electrons that were read, of which a calibrated one is ``response``.
        """
        settings = self._settings
        floor = None
        can_shrink = self._forward or settings.uncertainty_method == "single-pixel"
        if can_shrink and self._errors is not None:
            floor = self._variance_unit * ((readout.read_noise or 0) / gain_of(readout)) ** 2

        is_scaled = isinstance(response, np.ndarray) or response * gain_of(readout) != 1

        def finish(rows: slice) -> None:
            # Numpy is several times slower on mirrored rows, so work in the image's order.
            def turned(block: Array) -> Array:
                view = as_in_image(readout, block)
                return view if view.strides[1] == view.itemsize else view.copy()

            def own(image: Array) -> Array:
                return as_in_image(readout, oriented(readout, image)[rows])

            parts = [change[rows] for change in changes]
            total = sum(parts[1:], parts[0])
            change = total if dark_change is None else total - dark_change[rows]
            if gaps is not None:  # They keep the value that marks them.
                change = np.where(gaps[rows], 0, change)
            electrons_per_unit = in_rows(response, rows) * np.float32(gain_of(readout))
            if is_scaled:
                change = change / electrons_per_unit
            np.add(own(self._ccd.data), turned(change), own(self._data))
            if self._errors is None:
                return
            factor = self._variance_unit / gain_of(readout) ** 2
            if self._forward:
                terms = [total.copy()]
            elif variances:
                terms = [variance(rows) for variance in variances]
            else:
                parts = parts if settings.uncertainty_method == "calacs" else [total]
                terms = [np.square(part) for part in parts]
                factor *= settings.uncertainty_fraction**2
            variance = sum(terms[1:], terms[0])
            if factor != 1:
                variance *= factor
            if isinstance(response, np.ndarray) or response != 1:
                variance /= in_rows(response, rows) ** 2
            if gaps is not None:
                variance[gaps[rows]] = 0
            self._grow(own(self._ccd.uncertainty.array), turned(variance), own(self._errors), floor)

        thread_map(finish, row_blocks(changes[0].shape), settings.threads)

    def flag(self, readout: Readout, flags: Array) -> None:
        """Give an amplifier's oriented pixels other flags."""
        old = oriented(readout, self._ccd.flags)
        # Few of them change, and a copy of all would add to the peak of memory.
        changed = pixels_of(flags != old)
        self._new_flags[readout] = changed, flags[changed]

    def _grow(self, old: Floats, variance: Floats, new: Floats, floor: float | None) -> None:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            if self._power == 1:
                np.square(old, out=new, dtype=new.dtype)
            else:
                np.power(old, 2 // self._power, out=new, dtype=new.dtype)
            # In one pixel, traps smooth the sky's own noise, but the read noise stays.
            least = 0 if floor is None else np.clip(floor - new, -0.75 * new, 0)
            new += np.maximum(variance, least, out=variance)
            new **= self._power / 2

    def finished(self) -> CCDData:
        """Return the output, with a copy of the input's header."""
        uncertainty = self._ccd.uncertainty
        if uncertainty is not None:
            errors = deepcopy(uncertainty.array) if self._errors is None else self._errors
            uncertainty = type(uncertainty)(errors, unit=uncertainty.unit, copy=False)
        if self._in_place:
            output = self._ccd
            output.data = self._data
            output.uncertainty = uncertainty
        else:
            output = new_like(self._ccd, self._data, uncertainty)
        if self._new_flags:
            flags = self._ccd.flags.copy()
            for readout, (changed, values) in self._new_flags.items():
                oriented(readout, flags)[changed] = values
            set_flags(output, flags)
        return output


def set_flags(ccd: CCDData, flags: Array) -> None:
    """Replace an image's flags. Its mask follows them, if it did so before."""
    if np.shape(ccd.mask) == ccd.shape and np.array_equal(ccd.mask, ccd.flags != 0):
        ccd.mask = flags != 0
    ccd.flags = flags


def electrons_like(
    ccd: CCDData, electrons: Floats, uncertainty: NDUncertainty | None = None
) -> CCDData:
    """Return an image in electrons with the header and geometry of ``ccd``."""
    template = CCDData(ccd.data, unit=u.electron, meta=ccd.meta, wcs=ccd.wcs)
    return new_like(template, electrons, uncertainty)
