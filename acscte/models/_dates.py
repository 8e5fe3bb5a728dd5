"""What a model's notes say about dates."""

from .._core import checks
from .._core.errors import warn
from ._contents import ERAS
from ._model import TrapModel, with_parallel

#: A key of ``meta``: the first and last MJD of a model's data.
MEASURED = "measured_dates"


def warn_of_unmeasured_date(
    model: TrapModel, date: float | None, *, has_exposure: bool = True
) -> None:
    """Warn if the time law is used beyond the data that it rests on."""
    first, last = model.meta.get(MEASURED, (None, None))
    if date is not None and first is not None and not first <= date <= last:
        cure = "Measure it on the exposure itself, with strength='auto' (--strength auto)."
        if not has_exposure:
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
