"""One strength for all the chips of an exposure."""

from typing import Unpack

from .._core.types import Chips
from .._options import ExposureOptions, Options
from ..io import Images
from ..steps import AUTO, MeasuredStrength, Settings, describe_for, fit_frames, measured
from ._preparation import uncorrected


def measure_strength(exposure: Images, **options: Unpack[ExposureOptions]) -> MeasuredStrength:
    """Measure the factor on a model's traps that removes an exposure's trails.

    It is the factor at which cosmic rays, warm pixels and stars become symmetric along the
    columns, so it also works on an FLT, whose warm pixels are gone. Of a large exposure,
    the four million pixels nearest the amplifiers are used. On a corrected exposure it
    measures what is left.

    Parameters
    ----------
    exposure : path-like, `Exposure`, `~astropy.nddata.CCDData` or dict of them
        One exposure. All of its chips are measured together.
    **options
        Those of `correct_cte`, and ``bias`` and ``unit`` as for `correct_files`.

    Returns
    -------
    `MeasuredStrength`

    Examples
    --------
    >>> from acscte import correct_cte, measure_strength
    >>> from acscte.simulation import simulate_exposure
    >>> options = dict(columns=256, date="2020-01-01", exposure_time=900, sky=60)
    >>> exposure = simulate_exposure(strength=1.2, **options).exposure
    >>> strength = measure_strength(exposure)
    >>> round(strength.value, 1), strength.is_precise
    (1.2, True)
    >>> fixed = {n: correct_cte(ccd, strength=strength) for n, ccd in exposure.chips.items()}
    """
    return _of_chips(*uncorrected(exposure, options))


def with_shared_strength(chips: Chips, options: Options) -> Options:
    """Return the options with "auto" replaced by one measurement for all the chips."""
    if isinstance(options.get("strength"), str) and options["strength"] == AUTO:
        return options | {"strength": _of_chips(chips, options)}
    return options


def _of_chips(chips: Chips, options: Options) -> MeasuredStrength:
    checked = Settings.of(next(iter(chips.values())).meta, options)
    return measured(fit_frames([describe_for(ccd, checked) for ccd in chips.values()], checked))
