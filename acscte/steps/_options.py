"""The steps' options, checked, with the defaults of the model and the header."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypedDict

from astropy import units as u

from .. import _checks as checks
from .._cards import card_number, card_value
from .._errors import AcscteError
from ..models import DEFAULT_MODEL, METHODS, TrapModel, find_pctetab, load_model
from ._measured_strength import MeasuredStrength

AUTO = "auto"
# The uncertainty methods that follow the noise through the readout.
_PROPAGATING = ("propagated", "single-pixel")
_LIMITS = {
    "passes": checks.MAX_PASSES,
    "iterations": checks.MAX_ITERATIONS,
    "trail_length": checks.MAX_TRAIL_LENGTH,
}
_OVERRIDES = {"PCTENPAR": "passes", "PCTENFOR": "iterations", "PCTETLEN": "trail_length"}
_SWITCHES = ("serial", "column_scale", "header_overrides", "calacs_cards", "damping", "force")


class ForwardOptions(TypedDict, total=False):
    """The options of every step that uses a model. `correct_cte` explains them."""

    model: Any
    readout: Any
    date: Any
    gain: Any
    read_noise: Any
    background: Any
    strength: float | str | MeasuredStrength
    passes: int | None
    column_scale: bool
    header_overrides: bool | None
    calacs_cards: bool | None
    threads: int | None
    force: bool
    add_keyword: Mapping[str, Any] | None


class CorrectionOptions(ForwardOptions, total=False):
    """The options of every correction."""

    iterations: int | None
    noise_mitigation: str | None
    damping: bool | None
    readout_cosmic_rays: str | None
    uncertainty_method: str | None
    uncertainty_fraction: float | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of a step. None means the default of the model."""

    model: Any = DEFAULT_MODEL
    serial: bool | None = None
    readout: Any = None
    date: Any = None
    gain: Any = None
    read_noise: Any = None
    background: Any = None
    strength: Any = 1.0
    passes: int | None = None
    column_scale: bool = True
    header_overrides: bool | None = None
    calacs_cards: bool | None = None
    threads: int | None = None
    force: bool = False
    add_keyword: Any = None
    iterations: int | None = None
    noise_mitigation: Any = None
    damping: bool | None = None
    readout_cosmic_rays: Any = None
    uncertainty_method: Any = None
    uncertainty_fraction: Any = None
    #: Changes to the model's traps that the image's header asks for.
    overrides: dict[str, int] = field(default_factory=dict)
    #: The error of a strength that was measured.
    strength_error: float | None = None

    @classmethod
    def checked(
        cls, given: Mapping[str, Any], *, forward: bool = False, both: bool = True
    ) -> "Options":
        """Check what can be checked without an image, and load the model if named."""
        known = (ForwardOptions if forward else CorrectionOptions).__optional_keys__
        known |= {"serial"} if both else set()
        if unknown := sorted(set(given) - known):
            listed = ", ".join(sorted(known))
            raise TypeError(f"The step has no option {unknown[0]!r}. It has {listed}.")
        values = {name: value for name, value in given.items() if value is not None}
        for name, value in values.items():
            if name in _LIMITS:
                values[name] = checks.whole_number(name, value, 1, _LIMITS[name])
            elif name in METHODS:
                checks.choice(name, value, METHODS[name])
            elif name in _SWITCHES:
                values[name] = checks.switch(name, value)
            elif name == "strength":
                values[name] = _checked_strength(value, forward)
            elif name == "uncertainty_fraction":
                values[name] = checks.number(name, value)
            elif name == "date":
                values[name] = checks.mjd(name, value)
            elif name == "gain" and not isinstance(value, Mapping):
                checks.gain_value(value)
            elif name in ("read_noise", "background") and not isinstance(value, Mapping):
                checks.number(name, value, u.electron)
            elif name == "threads":
                checks.whole_number(name, value, 1)
        if "uncertainty_fraction" in values and values.get("uncertainty_method") in _PROPAGATING:
            raise AcscteError(
                "uncertainty_fraction has no meaning for the uncertainty_method "
                f"{values['uncertainty_method']!r}. Leave one of them out."
            )
        if values.get("model") != "header":
            values["model"] = load_model(values.get("model", DEFAULT_MODEL))
        return cls(**values)

    @property
    def propagates(self) -> bool:
        """Whether the uncertainty follows the noise, and not a fraction of the correction."""
        return self.uncertainty_method in _PROPAGATING

    def readout_cosmic_rays_in(self, direction: str) -> str:
        """Return the method for one direction. Only calacs looks along the register."""
        method = self.readout_cosmic_rays
        return method if direction == "parallel" or method == "calacs" else "none"

    def for_header(self, header: Any) -> "Options":
        """Fill in every default that the model or the header sets."""
        model: TrapModel = self.model
        if self.model == "header":
            model = load_model(find_pctetab(card_value(header, "PCTETAB")))
        defaults: dict[str, Any] = {name: getattr(model, name) for name in METHODS}
        is_pctetab = "pctetab" in model.meta
        overrides = {}
        if is_pctetab if self.header_overrides is None else self.header_overrides:
            for keyword, name in _OVERRIDES.items():
                if (value := card_number(header, keyword, 0)) > 1:  # As in calacs.
                    value = int(value) if value.is_integer() else value
                    overrides[name] = checks.whole_number(keyword, value, 1, _LIMITS[name])
            if (fix := card_number(header, "FIXROCR")) is not None:
                if fix not in (0, 1):
                    raise AcscteError(f"The card FIXROCR is {fix:g}. Set it to 0 or 1.")
                defaults["readout_cosmic_rays"] = "calacs" if fix else "none"
        if self.uncertainty_fraction is not None and model.uncertainty_method in _PROPAGATING:
            defaults["uncertainty_method"] = "fraction"
        defaults |= {
            "damping": (self.noise_mitigation or model.noise_mitigation) == "calacs",
            "calacs_cards": is_pctetab,
            "uncertainty_fraction": 0.1,
        }
        unset = {f.name for f in fields(self) if getattr(self, f.name) is None}
        chosen = {name: value for name, value in defaults.items() if name in unset}
        return replace(self, model=model, overrides=overrides, **chosen)


def _checked_strength(value: Any, forward: bool) -> float | str | MeasuredStrength:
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
