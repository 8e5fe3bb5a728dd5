"""Fit the built-in model ``hrc`` to the published formula for the losses of stars.

    python scripts/derive_hrc.py DATA [--write]

DATA holds on-sky/acs-photometric-formulae.csv, and the frames j8bt05njq and j6gp01mkq (STScI,
programmes 9019 and 9059), which only test the result.
"""

import warnings

from joint_fit import hrc
from joint_fit.command import parsed_arguments, write_built_in
from joint_fit.formula import derived, report

from acscte import AcscteWarning, measure_strength

META = {
    "source": (
        "A fit to the formula of Chiaberge et al. (ACS ISR 2009-01), with the release profile of "
        "the model wfc; made by scripts/derive_hrc.py"
    ),
    "measured_dates": [hrc.INSTALLED, hrc.FAILED + 1],
    "untested_on_trails": True,
}
# As joint_fit/acs.py allows that report's formula for ACS/WFC: 25% for each value, and 15% for all.
OWN_ERROR = 0.3

if __name__ == "__main__":
    warnings.simplefilter("ignore", AcscteWarning)  # Of the bias.
    arguments = parsed_arguments(__doc__)
    model = derived(hrc.FAMILY, hrc.formula(arguments.data), hrc.DATES, OWN_ERROR, META)
    print("Against the formula that it replaced, which is not fitted:")
    report([hrc.formula(arguments.data, "ISR 2003-09").source(hrc.MARCH_2003)], model)
    for name in ("j8bt05njq", "j6gp01mkq"):
        strength = measure_strength(arguments.data / f"frames/{name}_raw.fits.gz", model=model)
        print(f"{name} shows a strength of {strength.value:.2f} +- {strength.error:.2f}.")
    if arguments.write:
        write_built_in(model)
