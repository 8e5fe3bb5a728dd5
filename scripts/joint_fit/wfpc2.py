"""What is published of the traps of WFPC2."""

import numpy as np

from acscte import TimeLaw, TrapModel, Traps
from acscte.detector import instrument_named

from .family import Family
from .formula import Formula
from .source import read_table

WFPC2 = instrument_named("WFPC2")
# The CCDs were cooled to -88 C on 1994-04-23.
COOLED, REMOVED = 49465.0, WFPC2.last_date
# The middles of seven equal parts of its life.
DATES = tuple(np.linspace(COOLED, REMOVED, 15)[1::2].round())
# The trails' exponentials, in pixels (Biretta & Kozhurina-Platais, WFPC2 ISR 2005-01). The longest
# has two thirds of the charge, by an earlier poster of theirs. The others are taken to be equal.
LENGTHS, SHARES = np.array([0.6, 6, 96]), np.array([1, 1, 4]) / 6
# So many of the longest hold 99.5% of the charge.
_FOLLOWED = 5
# The formula's flux is that of a PSF fit, scaled to half an arcsecond.
_RADIUS = 5


def release_profile():
    """Return the fraction of the charge that is released after each transfer."""
    lags = np.arange(_FOLLOWED * LENGTHS.max() + 1)
    return -np.diff(SHARES @ np.exp(-lags / LENGTHS[:, None]))


def _template():
    charge = np.geomspace(2, 60000, 10)
    traps = Traps(
        charge=charge,
        trap_density=4 * charge**-0.42,
        release_profile=release_profile(),
        time_law=TimeLaw(dates=[COOLED, REMOVED], scales=[0.15, 1]),
        transfers=WFPC2.layout.rows,
        iterations=2,
    )
    return TrapModel(
        name="wfpc2",
        detector=WFPC2.name,
        parallel=traps,
        readout_cosmic_rays="fit",
        uncertainty_method="propagated",
    )


FAMILY = Family(
    template=_template(),
    charges=(2, 5, 12, 25, 50, 100, 300, 1000, 3000, 10000, 50000),
    lags=(),
    dates=(COOLED, 50600.0, 52000.0, 53500.0, REMOVED),
    unit_date=REMOVED,
    densest=5.0,
    starts_with_traps=True,
)


def formula(data, column=0):
    """Return that of Dolphin (2009) for stars in a column. In column 0 it has no serial term."""
    law = dict(read_table(data, "on-sky/wfpc2-formula").iterrows())

    def loss(flux, sky, date, transfers):
        years = (date - law["mjd0"]) / 365.25
        log_sky = np.log(np.hypot(1, sky)) - 1
        serial = law["x0"] * np.exp(-law["x1"] * log_sky) * (1 + law["x2"] * years) * column / 800
        log_flux = np.log(np.hypot(1, flux)) - 7 + 0.4 * np.log(10) * serial
        shielding = 1 - law["a1"] * log_sky + (law["a2"] * log_sky + law["a3"]) * log_flux
        damage = law["b0"] * (years - law["b1"] * years**2) * np.exp(-law["b2"] * log_flux)
        growth = np.expm1(law["y1"] * np.maximum(shielding, law["c1min"]) * transfers / 800)
        return serial + law["y0"] * np.log1p(growth * (1 + damage))

    name = "Dolphin (2009)"
    return Formula(name, loss, WFPC2.layout.rows, WFPC2.psf_widening, _RADIUS, fits_psf=True)
