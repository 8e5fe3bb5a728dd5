"""What makes the model classes immutable, comparable and picklable."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from .._core.errors import AcscteError
from .._core.types import Record

Doubles = NDArray[np.float64]


def frozen_array(
    name: str, values: object, ndim: int, unit: u.UnitBase = u.dimensionless_unscaled
) -> NDArray[np.float64]:
    """Return a finite, read-only copy of ``values`` with ``ndim`` dimensions."""
    try:
        if isinstance(values, u.Quantity):
            values = values.to_value(unit)
        array = np.array(values, dtype=float, ndmin=ndim, order="C")
    except (TypeError, ValueError) as error:
        raise AcscteError(f"{name} must be an array of numbers: {error}.") from None
    if array.ndim != ndim or not array.size or not np.isfinite(array).all():
        raise AcscteError(f"{name} must be a {ndim}-D array of finite numbers.")
    # An array over bytes cannot be made writable again.
    return np.frombuffer(array.tobytes()).reshape(array.shape)


def require_increasing(name: str, nodes: NDArray[np.float64]) -> None:
    """Raise unless ``nodes`` can be interpolated between."""
    if (np.diff(nodes) <= 0).any():
        raise AcscteError(f"{name} must increase. Sort it and drop repeated values.")


class Frozen:
    """Base of frozen, keyword-only dataclasses that hold arrays."""

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _arguments(self) -> Record:
        values = {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]
        return {k: dict(v) if isinstance(v, Mapping) else v for k, v in values.items()}

    def replace(self, **changes: object) -> Self:
        """Return a copy with the given arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of the class.

        Returns
        -------
        object
            A new one of the same class, checked like any other.
        """
        return replace(self, **changes)  # type: ignore[type-var]

    @cached_property
    def _digest(self) -> str:
        return digest_of(self._arguments())

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __reduce__(self) -> tuple[object, ...]:
        return partial(type(self), **self._arguments()), ()


def digest_of(value: object) -> str:
    """Return a hash of nested mappings, arrays, `Frozen` objects and scalars."""
    if isinstance(value, Frozen):
        return value._digest  # noqa: SLF001
    if isinstance(value, np.ndarray):
        content = repr(value.shape).encode() + value.astype("<f8").tobytes()
    elif isinstance(value, Mapping):
        content = repr(sorted((k, digest_of(v)) for k, v in value.items())).encode()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).hexdigest()
