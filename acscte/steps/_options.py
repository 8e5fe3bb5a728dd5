"""The types of each step's options."""

from typing import Literal

from .._core.options import NoiseMitigation, ReadoutCosmicRays, UncertaintyMethod
from .._core.types import Keywords, References
from ..detector import ImageOptions
from ..models import ModelLike
from ._measured_strength import MeasuredStrength


class TrapOptions(ImageOptions, total=False):
    """The options of every step that uses a model."""

    model: "ModelLike | None"
    strength: "float | Literal['auto'] | MeasuredStrength"
    references: "References | None"
    passes: int | None
    column_scale: bool
    header_overrides: bool | None
    calacs_cards: bool | None
    threads: int | None
    force: bool
    add_keyword: "Keywords | None"


class ForwardOptions(TrapOptions, total=False):
    """The options of `add_cte`."""

    serial: bool | None


class OneDirectionOptions(TrapOptions, total=False):
    """The options of every correction."""

    iterations: int | None
    noise_mitigation: NoiseMitigation | None
    damping: bool | None
    readout_cosmic_rays: ReadoutCosmicRays | None
    uncertainty_method: UncertaintyMethod | None
    uncertainty_fraction: float | None


class Options(ForwardOptions, OneDirectionOptions, total=False):
    """The options of `correct_cte`."""
