"""The test of faint galaxies: its arguments."""

from typing import Unpack

from astropy import units as u

from ..._core import checks
from ..._core.errors import AcscteError
from ..._core.types import Charge
from ...batch import ExposureOptions
from ...io import ManyImages, listed
from ...simulation import simulated_instrument
from .._result import ValidationTable
from .biases import biases_table
from .observed import survey
from .sample import AFTER
from .simulated import NARROWEST, Scene, simulated_trial
from .trends import trends_table

_DATE = "2025-01-01"
_SKY = 20
_COLUMNS = 512


def validate_galaxies(
    exposures: ManyImages | None = None,
    *,
    against: ManyImages | None = None,
    sky: Charge | None = None,
    seed: int | None = None,
    columns: int | None = None,
    **options: Unpack[ExposureOptions],
) -> ValidationTable:
    """Measure what the trails, and the correction, do to the shapes of faint galaxies.

    Galaxies point in all directions, so their mean ellipticity must not depend on the
    transfers. That needs no deep exposure, but many galaxies. Without ``exposures``, one
    is simulated, and each galaxy is compared with its untrailed self, which is far more precise.

    Parameters
    ----------
    exposures : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData`, or a list, optional
        Uncorrected images of fields of galaxies, from one detector.
    against : the same, optional
        Another correction of each, such as the archive's FLC, to measure alike. Give them in
        the same order, or the folder that holds them under their usual names.
    sky : float or `~astropy.units.Quantity`, optional
        The simulation's sky in electrons; by default 20. Its ``date`` is by default 2025-01-01.
    seed : int, optional
        Decides the whole simulation; by default 0.
    columns : int, optional
        The simulation's width; by default 512. It is always of ACS/WFC.
    **options
        As for `validate_short_deep`. They change the correction, and only ``date`` changes
        the simulation.

    Returns
    -------
    `ValidationTable`
        For each ``quantity`` and range of ``signal_to_noise``: the number of ``galaxies``,
        the values ``before`` and ``after`` with their errors, and a ``verdict``. For exposures,
        the values are changes of e1 and size over 2,000 transfers; ``against`` adds
        ``other``, and the ``difference`` of ``after`` from it. For a simulation, they are
        changes of flux, size and e1 from the truth, in the far rows. e1 is negative for a
        stretch along the columns.

    Examples
    --------
    >>> from acscte.validation import validate_galaxies
    >>> table = validate_galaxies(["a_flt.fits", "b_flt.fits"], against=".")  # doctest: +SKIP
    >>> validate_galaxies(date="2020-01-01", sky=40).plot()  # doctest: +SKIP
    """
    if exposures is not None:
        if any(each is not None for each in (sky, seed, columns)):
            raise AcscteError(
                "A sky, a seed and a number of columns are only for the simulated exposure. Leave "
                "them out, or give no exposures."
            )
        return trends_table(survey(listed(exposures), against, options))
    if against is not None:
        raise AcscteError(
            "Other corrections were given, but no exposures. Name the uncorrected exposures first."
        )
    if options.keys() & {"bias", "references"}:
        raise AcscteError(
            "The simulated exposure needs no bias frame or reference files. Leave them out, or "
            "name your own exposures."
        )
    date = options.pop("date", None)
    widest = simulated_instrument(None)[1].layout.columns
    scene = Scene(
        date=_DATE if date is None else date,
        sky=checks.number("sky", _SKY if sky is None else sky, u.electron),
        columns=checks.whole_number(
            "columns", _COLUMNS if columns is None else columns, NARROWEST, widest
        ),
        seed=checks.whole_number("seed", 0 if seed is None else seed, 0),
    )
    return biases_table(simulated_trial(scene, {AFTER: options}))
