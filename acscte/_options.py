"""Every option of the steps, declared once: for signatures, checks, flags and type checkers.

The command builds its flags from here, so this imports nothing heavy. `correct_cte` explains
the options to users.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, TypedDict, TypeVar, cast, get_args

if TYPE_CHECKING:
    from ._core.types import Charge, Date, Gains, Keywords, ReadNoises, References, Unit
    from .detector import Readouts
    from .io import Images
    from .models import ModelLike
    from .steps import MeasuredStrength

Group = TypeVar("Group")
Function = TypeVar("Function", bound=Callable[..., object])
NoiseMitigation = Literal["adaptive", "paper", "calacs", "none"]
ReadoutCosmicRays = Literal["fit", "calacs", "none"]
UncertaintyMethod = Literal["propagated", "single-pixel", "fraction", "calacs"]


class Option(NamedTuple):
    """What an option has beside its type. Without ``help`` it is no shared flag."""

    #: What a flag's text is read as: bool, int, float, str or a Literal.
    kind: object = str
    help: str = ""
    metavar: str | None = None
    #: None leaves it to the header or the model.
    default: object = None


class ImageOptions(TypedDict, total=False):
    """What stands in for the header."""

    readout: Annotated[
        "Readouts | None",
        Option(
            str,
            "one amplifier of another CCD, such as 'register=bottom,amplifier=left,"
            "section=[1:1024,1:1024]'; repeat for each, with chip=N where the chips differ",
            "FIELDS",
        ),
    ]
    date: Annotated["Date | None", Option(str, "ISO date or MJD")]
    gain: Annotated["Gains | None", Option(float, "electrons per ADU")]
    read_noise: Annotated["ReadNoises | None", Option(float, "in electrons")]
    background: Annotated["Charge | None", Option(float, "subtracted electrons per pixel")]


class TrapOptions(ImageOptions, total=False):
    """The options of every step that uses a model."""

    model: Annotated[
        "ModelLike | None",
        Option(
            str,
            "wfc, uvis or stis (default: the instrument's), an older one such as wfc-0.2, ab2010, "
            "a model file or a PCTETAB; in a correction, 'header' uses the table named in the "
            "file's PCTETAB keyword",
            "NAME|FILE",
        ),
    ]
    strength: Annotated[
        "float | Literal['auto'] | MeasuredStrength",
        Option(str, "multiply the trap density; 'auto' measures it on each file", "X|auto", 1.0),
    ]
    references: Annotated[
        "References | None",
        Option(
            str,
            "where an FLT's subtracted dark and its flat come from: 'err' (default), 'header' for "
            "the reference files that it names, 'mean' for MEANDARK and MEANFLSH alone, a folder "
            "with those files, or a file; repeat for each file",
            "WAY|DIR|FILE",
        ),
    ]
    passes: Annotated[int | None, Option(int, "passes of the readout")]
    column_scale: Annotated[bool, Option(bool, "apply the model's column scales", default=True)]
    header_overrides: Annotated[bool | None, Option(bool, "let the header override the PCTETAB")]
    calacs_cards: Annotated[bool | None, Option(bool, "write calacs' provenance too")]
    threads: Annotated[int | None, Option(int, "default: one for each core")]
    force: Annotated[bool, Option(bool, default=False)]
    add_keyword: Annotated["Keywords | None", Option()]


class ForwardOptions(TrapOptions, total=False):
    """The options of `add_cte`."""

    serial: Annotated[bool | None, Option(bool, "treat serial CTE (default: from SM4 on)")]


class OneDirectionOptions(TrapOptions, total=False):
    """The options of every correction."""

    iterations: Annotated[int | None, Option(int, "iterations of the inversion")]
    noise_mitigation: Annotated[
        NoiseMitigation | None, Option(NoiseMitigation, "how to limit the growth of read noise")
    ]
    damping: Annotated[bool | None, Option(bool, "damp residuals below the read noise")]
    readout_cosmic_rays: Annotated[
        ReadoutCosmicRays | None, Option(ReadoutCosmicRays, "how to treat readout cosmic rays")
    ]
    uncertainty_method: Annotated[
        UncertaintyMethod | None, Option(UncertaintyMethod, "how ERR changes")
    ]
    uncertainty_fraction: Annotated[
        float | None, Option(float, "the part of the correction that 'fraction' adds to ERR")
    ]


class Options(ForwardOptions, OneDirectionOptions, total=False):
    """The options of `correct_cte`."""


class ExposureOptions(Options, total=False):
    """The same for whole exposures, which may be raw files."""

    bias: Annotated["Images | None", Option(str, "a raw file's bias frame or superbias", "FILE")]
    unit: Annotated["Unit | None", Option(Literal["electron", "adu"], "in place of BUNIT")]


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in ExposureOptions.__annotations__.items()
}
#: The options that take their default from the model, and their values.
METHODS = {name: each for name in Options.__annotations__ if (each := get_args(OPTIONS[name].kind))}


def among(group: type[Group], given: Mapping[str, object]) -> Group:
    """Return the options that belong to a group."""
    return cast(Group, {name: given[name] for name in group.__annotations__ if name in given})


def lists_options(step: Function) -> Function:
    """Let `help` and notebooks show each keyword that ``**options`` stands for."""
    signature = inspect.signature(step)
    *own, rest = signature.parameters.values()
    for name, hint in get_args(rest.annotation)[0].__annotations__.items():
        kind = getattr(hint.__origin__, "__forward_arg__", hint.__origin__)
        default = OPTIONS[name].default
        own.append(inspect.Parameter(name, rest.KEYWORD_ONLY, default=default, annotation=kind))
    vars(step)["__signature__"] = signature.replace(parameters=own)
    return step
