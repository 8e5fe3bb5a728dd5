"""The options of the steps: their defaults, their choices and their flags.

The command builds its flags from here, so this imports nothing heavy. Each part's ``_options.py``
gives the types of the options that it takes, and `correct_cte` explains them to users.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, TypeVar, cast, get_args

Group = TypeVar("Group")
Function = TypeVar("Function", bound=Callable[..., object])
NoiseMitigation = Literal["adaptive", "unbiased", "paper", "calacs", "none"]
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


OPTIONS = {
    "readout": Option(
        str,
        "one amplifier of another CCD, such as 'register=bottom,amplifier=left,"
        "section=[1:1024,1:1024]'; repeat for each, with chip=N where the chips differ",
        "FIELDS",
    ),
    "date": Option(str, "ISO date or MJD"),
    "gain": Option(float, "electrons per ADU"),
    "read_noise": Option(float, "in electrons"),
    "background": Option(float, "subtracted electrons per pixel"),
    "model": Option(
        str,
        "wfc, hrc, uvis, stis or wfpc2 (default: the instrument's), an older one such as wfc-0.2, "
        "ab2010, a model file or a PCTETAB; in a correction, 'header' uses the table named in the "
        "file's PCTETAB keyword",
        "NAME|FILE",
    ),
    "strength": Option(
        str, "multiply the trap density; 'auto' measures it on each file", "X|auto", default=1.0
    ),
    "references": Option(
        str,
        "where an FLT's subtracted dark and its flat come from: 'err' (default), 'header' for "
        "the reference files that it names, 'mean' for MEANDARK and MEANFLSH alone, a folder "
        "with those files, or a file; repeat for each file",
        "WAY|DIR|FILE",
    ),
    "passes": Option(int, "passes of the readout"),
    "column_scale": Option(bool, "apply the model's column scales", default=True),
    "header_overrides": Option(bool, "let the header override the PCTETAB"),
    "calacs_cards": Option(bool, "write calacs' provenance too"),
    "threads": Option(int, "default: one for each core"),
    "force": Option(bool, default=False),
    "add_keyword": Option(),
    "serial": Option(bool, "treat serial CTE (default: from SM4 on)"),
    "iterations": Option(int, "iterations of the inversion"),
    "noise_mitigation": Option(NoiseMitigation, "how to limit the growth of read noise"),
    "damping": Option(bool, "damp residuals below the read noise"),
    "readout_cosmic_rays": Option(ReadoutCosmicRays, "how to treat readout cosmic rays"),
    "uncertainty_method": Option(UncertaintyMethod, "how ERR changes"),
    "uncertainty_fraction": Option(float, "the part of the correction that 'fraction' adds to ERR"),
    "bias": Option(str, "a raw file's bias frame or superbias", "FILE"),
    "unit": Option(Literal["electron", "adu"], "in place of BUNIT"),
}
#: The options that take their default from the model, and their choices.
METHODS = {
    name: get_args(OPTIONS[name].kind)
    for name in ("noise_mitigation", "readout_cosmic_rays", "uncertainty_method")
}


def options_in(group: type[Group], given: Mapping[str, object]) -> Group:
    """Return those of the given options that belong to a group."""
    return cast(Group, {name: given[name] for name in group.__annotations__ if name in given})


def lists_options(step: Function) -> Function:
    """Let `help` and notebooks show each keyword that ``**options`` stands for.

    A type that a group writes in quotes is shown by that short name.
    """
    signature = inspect.signature(step)
    *parameters, options = signature.parameters.values()
    (group,) = get_args(options.annotation)
    for name, hint in group.__annotations__.items():
        parameters.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=OPTIONS[name].default,
                annotation=getattr(hint, "__forward_arg__", hint),
            )
        )
    vars(step)["__signature__"] = signature.replace(parameters=parameters)
    return step
