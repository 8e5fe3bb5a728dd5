"""Correcting a dark reference file."""

from collections.abc import Mapping
from copy import deepcopy
from typing import cast

from astropy.nddata import CCDData

from .._core.errors import AcscteError
from .._core.options import options_in
from ..detector import (
    CORRECTED,
    CORRECTED_DARK,
    ImageOptions,
    cte_state,
    detector_of,
    instrument_named,
    quality_flags,
    record_corrected_superdark,
    reference_role,
    superdark_date,
)
from ..models import warn_of_unmeasured_date, warn_of_untested_model
from . import _provenance as provenance
from ._dark import corrected_rates, new_hot_flags, superdark_frame
from ._description import require_suitable_model
from ._result import float_type, new_like, set_flags
from ._settings import AUTO, Settings
from ._stage import warn_of_inversion
from ._strength_option import with_strength


def correct_superdark(
    ccd: CCDData, given: Mapping[str, object], group: type, only: str | None
) -> CCDData:
    """Return a corrected superdark, with its hot and warm pixels flagged anew."""
    header = ccd.meta
    instrument = instrument_named(detector_of(header).name)
    if instrument is None or instrument.pipeline is None:
        raise AcscteError(
            f"This is a superdark of {detector_of(header).name}, and it is not known how its darks "
            "were taken. Correct the single darks, and combine those."
        )
    date = superdark_date(header) if given.get("date") is None else given["date"]
    if date is None:
        raise AcscteError(
            "The superdark has no date (USEAFTER). Give that of its darks with date= (--date)."
        )
    settings = Settings.of(header, {**given, "date": date}, group)
    if settings.options["strength"] == AUTO:
        raise AcscteError(
            "The strength cannot be measured on a superdark. Measure it on an exposure of the same "
            "date ('acscte inspect'), and give that number."
        )
    options = options_in(ImageOptions, settings.options)
    days = cast(float, options["date"])
    frame = superdark_frame(ccd.data, header, instrument, days, options, ccd.wcs)
    require_suitable_model(frame, settings.model)
    directions = [only] if only else settings.model.directions(days, settings.options["serial"])
    directions.reverse()
    if not settings.options["force"]:
        provenance.refuse_repeat(header, directions, CORRECTED)
        if reference_role(header) == CORRECTED_DARK:
            raise AcscteError(
                "The superdark is already corrected (FILETYPE = CTEDARK). Give the _drk file."
            )
    if settings.options["strength"] == 1:
        warn_of_unmeasured_date(settings.model, days)
    settings = with_strength(frame, settings)
    if settings.is_as_modelled:
        warn_of_untested_model(settings.model)
    rates, stages = corrected_rates(frame, directions, settings)
    warn_of_inversion(stages, settings)

    output = new_like(
        ccd, rates.astype(float_type(ccd.data), copy=False), deepcopy(ccd.uncertainty)
    )
    provenance.add_keywords(output.meta, settings.options["add_keyword"])
    provenance.record(output.meta, frame, settings, stages, CORRECTED)
    if cte_state(output.meta, "parallel") == CORRECTED:
        record_corrected_superdark(output.meta)
        if quality_flags(ccd) is not None:
            bits = instrument.hot_flag | instrument.pipeline_warm_flag
            new = new_hot_flags(frame, rates, ccd.flags, instrument.pipeline)
            set_flags(output, (ccd.flags | bits) ^ bits | new.astype(ccd.flags.dtype))
    return output
