"""The chips of one exposure, made ready for the steps."""

from typing import cast

from .._core.errors import AcscteError, warn
from .._core.types import Chips
from ..detector import Readouts, is_level_subtracted, refuse_one_readout_for_all, refuse_superdark
from ..io import Images, as_chips, exposures_in
from ..steps import Options, has_bias_level, subtract_bias_level
from ._options import ExposureOptions


def without_bias(
    chips: Chips, bias: Chips | None, readout: Readouts | None, *, quiet: bool = False
) -> Chips:
    """Take the bias off raw chips; return any others as they are."""
    refuse_one_readout_for_all(chips, readout)
    if bias is not None and len(bias) == 1 and len(exposures_in(chips)) > 1:
        bias = dict.fromkeys(chips, *bias.values())
    if bias is not None and (missing := set(chips) - set(bias)):
        raise AcscteError(f"The bias frame lacks chip {missing.pop()}. Use one that has it.")
    result = {}
    for number, ccd in chips.items():
        if bias is not None:
            ccd = subtract_bias_level(ccd, bias=bias[number], readout=readout)
        elif has_bias_level(ccd, readout):
            ccd = subtract_bias_level(ccd, readout=readout)
            if not quiet:
                warn(
                    "Only the prescan level of a raw frame was subtracted, so the bias "
                    "structure counts as charge. Give a bias frame with bias= (--bias)."
                )
        result[number] = ccd
    return result


def uncorrected(
    source: Images, given: Options | ExposureOptions, *, any_kind: bool = False
) -> tuple[Chips, Options]:
    """Return a source's bias-free chips, and the options that are for the steps.

    With ``any_kind``, a bias frame is meant only for those of several sources that are raw.
    """
    options = cast(ExposureOptions, dict(given))
    unit = options.pop("unit", None)
    frame = options.pop("bias", None)
    bias = None if frame is None else as_chips(frame, unit)
    chips = as_chips(source, unit)
    for ccd in chips.values():
        refuse_superdark(ccd.meta)
    if any_kind and all(is_level_subtracted(ccd.meta) for ccd in chips.values()):
        bias = None
    return without_bias(chips, bias, options.get("readout")), options
