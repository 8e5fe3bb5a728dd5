"""The strength of the traps as an exposure shows it."""

from dataclasses import dataclass, field

from astropy.table import QTable

#: A measurement is used if its error is at most this fraction of it.
LARGEST_ERROR = 0.1


@dataclass(frozen=True, kw_only=True)
class MeasuredStrength:
    """What `measure_strength` returns. Pass it to a correction as ``strength``.

    Attributes
    ----------
    value, error : float
        The factor on the model's traps, at the date of the exposure, that removes the
        trails. The error is infinite if the exposure has too few bright pixels.
    sources : int
        The number of warm pixels, cosmic rays and stars that were measured.
    reduced_chi_squared : float
        About 1 if the model describes the shape of the trails.
    unexplained : float
        The fraction of the trails that no strength removes, beyond the noise.
    model_fits : bool
        False if that fraction is large and significant.
    exposures : `~astropy.table.QTable`
        For each ``exposure`` by itself: its ``mjd``, ``exposure_time``, ``strength``,
        ``strength_error`` and number of ``sources``. The strength is NaN if it has too few.
    model : str
        The name of the model that it is a factor on. With another one, a correction warns.
    """

    value: float
    error: float
    sources: int
    reduced_chi_squared: float
    unexplained: float
    model_fits: bool
    exposures: QTable | None = field(default=None, repr=False, compare=False)
    model: str | None = field(default=None, repr=False, compare=False)

    @property
    def is_precise(self) -> bool:
        """Whether it is good to 10%. If not, a correction warns and uses the time law."""
        return self.error <= LARGEST_ERROR * self.value
