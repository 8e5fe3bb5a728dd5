"""The steps' options, checked, with the defaults of the model and the header."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Unpack, cast

import numpy as np
from astropy import units as u

from .._core import checks
from .._core.errors import AcscteError
from .._core.options import METHODS, OPTIONS, options_in
from .._core.types import Header
from ..detector import detector_of, header_date
from ..models import (
    BY_ACSCTE,
    ModelLike,
    TrapModel,
    has_eras,
    in_era,
    load_model,
    named_pctetab,
    pctetab_overrides,
)
from ..pipeline import checked_references
from ._measured_strength import MeasuredStrength
from ._options import ForwardOptions, Options

AUTO = "auto"
# The uncertainty methods that follow the noise through the readout.
_PROPAGATING = ("propagated", "single-pixel")
_LIMITS = {"passes": checks.MAX_PASSES, "iterations": checks.MAX_ITERATIONS}


def checked_options(given: Mapping[str, object], group: type = Options) -> Options:
    """Check what can be checked without an image, and load the model if it is named."""
    if unknown := sorted(set(given) - set(group.__annotations__)):
        listed = ", ".join(sorted(group.__annotations__))
        raise TypeError(f"The step has no option {unknown[0]!r}. It has {listed}.")
    values = {name: option.default for name, option in OPTIONS.items()}
    for name, value in given.items():
        if value is not None:
            values[name] = _checked(name, value, forward=group is ForwardOptions)
    method = values["uncertainty_method"]
    if values["uncertainty_fraction"] is not None and method in _PROPAGATING:
        raise AcscteError(
            f"uncertainty_fraction has no meaning for the uncertainty_method {method!r}. Leave "
            "one of them out."
        )
    return options_in(Options, values)


def _checked(name: str, value: object, *, forward: bool) -> object:
    kind = OPTIONS[name].kind
    if kind is bool:
        return checks.switch(name, value)
    if kind is int:
        return checks.whole_number(name, value, 1, _LIMITS.get(name, np.inf))
    if name in METHODS:
        return checks.choice(name, value, METHODS[name])
    if name in ("gain", "read_noise") and isinstance(value, Mapping):
        return value
    if kind is float:
        unit = None if name == "uncertainty_fraction" else u.electron
        return checks.gain_value(value) if name == "gain" else checks.number(name, value, unit)
    if name == "model" and value != "header":
        return load_model(value)
    if name == "references":
        return checked_references(value)
    if name == "strength":
        return _checked_strength(value, forward)
    return checks.mjd(name, value) if name == "date" else value


def _checked_strength(value: object, forward: bool) -> float | str | MeasuredStrength:
    if isinstance(value, MeasuredStrength):
        return value
    if not isinstance(value, str):
        return checks.number("strength", value)
    if value != AUTO:
        raise AcscteError(f"strength must be a number of zero or more, or 'auto', not {value!r}.")
    if forward:
        raise AcscteError(
            "The strength 'auto' is measured on trails, and an image that is to be trailed has "
            "none. Give a number."
        )
    return value


def model_for(header: Header, model: ModelLike | None) -> TrapModel:
    """Return the model that the user has named, or else the detector's own."""
    return load_model(detector_of(header).default_model if model is None else model)


@dataclass(frozen=True)
class Settings:
    """The options of a step on one image. Those that were left open follow the model."""

    options: Options
    model: TrapModel
    #: Changes to the model's traps that the image's header asks for.
    overrides: dict[str, int]
    #: The error of a strength that was measured.
    strength_error: float | None = None
    #: For a mean of many darks: the electrons that nearly all of its pixels exceed.
    dark_level: float | None = None

    @classmethod
    def of(cls, header: Header, given: Mapping[str, object], group: type = Options) -> "Settings":
        """Check the options, and look up the model and any overrides."""
        options = checked_options(given, group)
        is_named = options["model"] == "header"
        model = model_for(header, named_pctetab(header) if is_named else options["model"])
        if has_eras(model):
            model = in_era(model, cast(float | None, options["date"]) or header_date(header))
        is_pctetab = "pctetab" in model.meta
        if options["calacs_cards"] is None:
            options["calacs_cards"] = is_pctetab
        obeys = is_pctetab if options["header_overrides"] is None else options["header_overrides"]
        overrides, cosmic_rays = pctetab_overrides(header if obeys else {})
        options["readout_cosmic_rays"] = options["readout_cosmic_rays"] or cosmic_rays
        return cls(options, model, overrides)

    def changed(self, **changes: Unpack[Options]) -> "Settings":
        """Return a copy with other options."""
        return replace(self, options=self.options | changes)

    @property
    def threads(self) -> int | None:
        return self.options["threads"]

    @property
    def strength(self) -> float:
        """The factor on the traps, once `with_strength` has made it a number."""
        return cast(float, self.options["strength"])

    @property
    def is_as_modelled(self) -> bool:
        """Whether the strength is the model's own: neither measured nor given."""
        return self.strength == 1 and self.strength_error is None

    @property
    def takes_corrected_dark(self) -> bool:
        """Whether this is STScI's own correction, with which DRKCFILE was made."""
        table = self.model.meta.get("pctetab")
        is_as_published = self.options["strength"] == 1
        return table is not None and not table.get(BY_ACSCTE) and is_as_published

    @property
    def noise_mitigation(self) -> str:
        return self.options["noise_mitigation"] or self.model.noise_mitigation

    @property
    def noise_filter(self) -> str:
        """How the noise is set aside. "unbiased" adds a term to the result of "adaptive"."""
        return "adaptive" if self.noise_mitigation == "unbiased" else self.noise_mitigation

    def noise_mitigation_in(self, direction: str) -> str:
        """Return the method for one direction. The register and a mean of darks have no bias."""
        has_bias = direction == "parallel" and self.dark_level is None
        return self.noise_mitigation if has_bias else self.noise_filter

    @property
    def damping(self) -> bool:
        chosen = self.options["damping"]
        return self.noise_mitigation == "calacs" if chosen is None else chosen

    @property
    def uncertainty_method(self) -> str:
        usual = self.model.uncertainty_method
        has_fraction = self.options["uncertainty_fraction"] is not None and usual in _PROPAGATING
        return self.options["uncertainty_method"] or ("fraction" if has_fraction else usual)

    @property
    def uncertainty_fraction(self) -> float:
        chosen = self.options["uncertainty_fraction"]
        return 0.1 if chosen is None else chosen

    @property
    def propagates(self) -> bool:
        """Whether the uncertainty follows the noise, and not a fraction of the correction."""
        return self.uncertainty_method in _PROPAGATING

    def readout_cosmic_rays_in(self, direction: str) -> str:
        """Return the method for one direction. Only calacs looks along the register."""
        method = self.options["readout_cosmic_rays"] or self.model.readout_cosmic_rays
        return method if direction == "parallel" or method == "calacs" else "none"
