"""What a model's notes say about dates."""

from .._core import checks
from .._core.errors import AcscteError, warn
from ._contents import ERAS
from ._model import TrapModel, with_parallel

#: A key of ``meta``: the first and last MJD of a model's data.
MEASURED = "measured_dates"
#: A key of ``meta``: why the model does not hold before the first of those, and what to do.
EARLIER = "before_measured_dates"
#: A key of ``meta``: true if the model has never been compared with real trails.
UNTESTED = "untested_on_trails"


def is_too_early(model: TrapModel, date: float | None) -> bool:
    """Say whether the detector was then in a state that the model does not describe."""
    is_stated = EARLIER in model.meta and MEASURED in model.meta
    return is_stated and date is not None and date < model.meta[MEASURED][0]


def refuse_early_date(model: TrapModel, date: float | None) -> None:
    """Raise if it was."""
    if is_too_early(model, date):
        start = checks.iso_date(model.meta[MEASURED][0])
        raise AcscteError(f"The model {model.name!r} holds from {start} on. {model.meta[EARLIER]}")


def warn_of_untested_model(model: TrapModel) -> None:
    """Warn if nothing shows that the model's trails are as strong as real ones."""
    if model.meta.get(UNTESTED):
        warn(
            f"The model {model.name!r} is fitted to a formula for the losses of stars, and is not "
            "confirmed by real trails, which may differ much. Check it on your exposures with "
            "'acscte inspect'. If that measures a strength, correct with it."
        )


def under_test(model: TrapModel) -> TrapModel:
    """Return the model without that warning, for whatever measures it on trails."""
    if UNTESTED not in model.meta:
        return model
    return model.replace(meta={key: note for key, note in model.meta.items() if key != UNTESTED})


def warn_of_unmeasured_date(
    model: TrapModel,
    date: float | None,
    *,
    has_exposure: bool = True,
    last_date: float | None = None,
) -> None:
    """Warn if the time law is used beyond the data that it rests on.

    The ``last_date`` is that at which the detector stopped working.
    """
    first, last = model.meta.get(MEASURED, (None, None))
    if date is not None and first is not None and not first <= date <= last:
        cure = "Measure it on the exposure itself, with strength='auto' (--strength auto)."
        if last_date is not None and date > last_date + 1:
            cure = (
                f"The detector took no exposure after {checks.iso_date(last_date)}. Check the date."
            )
        elif not has_exposure:
            cure = (
                "Measure it on a real exposure of that time with 'acscte inspect', and give that "
                "number as strength= (--strength)."
            )
        warn(
            f"The model {model.name!r} rests on data from {checks.iso_date(first)} to "
            f"{checks.iso_date(last)}, so its strength at this date is extrapolated. {cure}"
        )


def has_eras(model: TrapModel) -> bool:
    """Say whether the release profiles depend on the date, as in some of STScI's tables."""
    return bool(model.meta.get(ERAS))


def in_era(model: TrapModel, date: float | None) -> TrapModel:
    """Return the model with the release profiles of a date."""
    eras = [era for era in model.meta.get(ERAS, ()) if date is not None and date < era["until"]]
    if not eras:
        return model
    return with_parallel(model, lambda traps: traps.replace(release_profile=eras[0]["profiles"]))
