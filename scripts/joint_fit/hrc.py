"""What is published of the traps of ACS/HRC."""

import numpy as np

from acscte import TimeLaw, TrapModel
from acscte.detector import instrument_named

from .family import Family
from .formula import Formula
from .source import read_table

HRC, WFC = instrument_named("ACS/HRC"), instrument_named("ACS/WFC")
# The formulae are zero on the first day. The data of the earlier one end in March 2003.
INSTALLED, MARCH_2003, FAILED = 52333.0, 52714.0, HRC.last_date
DATES = (MARCH_2003, 53200.0, 53700.0, FAILED)
_APERTURE = 3


def _seconds_per_row(instrument):
    return instrument.readout_seconds / (instrument.layout.rows + instrument.layout.overscan)


def release_profile():
    """Return that of ACS/WFC at -81 C, which HRC had too, for HRC's quicker rows."""
    profile = TrapModel.read("wfc").parallel.release_profile[0]
    stretch = _seconds_per_row(WFC) / _seconds_per_row(HRC)
    held = np.cumsum(profile[::-1])[::-1]
    lags = np.arange(int((len(held) - 1) * stretch) + 1)
    # Release is close to exponential, so interpolate the logarithm.
    stretched = np.exp(np.interp(lags / stretch, np.arange(len(held)), np.log(held)))
    return -np.diff(stretched)


def _template():
    wfc = TrapModel.read("wfc")
    traps = wfc.parallel.replace(
        trap_density=0.7 * wfc.parallel.trap_density,
        release_profile=release_profile(),
        profile_share=None,
        time_law=TimeLaw(dates=[INSTALLED, FAILED], scales=[0, 1]),
        transfers=HRC.layout.rows,
    )
    return wfc.replace(
        name="hrc", detector=HRC.name, parallel=traps, serial=None, serial_start=None
    )


FAMILY = Family(
    template=_template(),
    charges=(2, 5, 12, 30, 100, 300, 1000, 3000, 10000, 30000, 150000),
    lags=(),
    dates=(INSTALLED, FAILED),
    unit_date=FAILED,
    densest=2.0,
)


def formula(data, name="ISR 2009-01"):
    """Return that formula, or the one of "ISR 2003-09", which it replaced."""
    table = read_table(data, "on-sky/acs-photometric-formulae")
    (law,) = table[(table["source"] == name) & (table["detector"] == "HRC")]

    def loss(flux, sky, date, transfers):
        age = (date - INSTALLED) / law["days"]
        return law["a"] * sky ** law["b"] * flux ** law["c"] * transfers / law["rows"] * age

    return Formula(name, loss, HRC.layout.rows, HRC.psf_widening, _APERTURE)
