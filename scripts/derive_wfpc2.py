"""Fit the built-in model ``wfpc2`` to the published formula for the losses of stars.

    python scripts/derive_wfpc2.py DATA [--write]

DATA holds on-sky/wfpc2-formula.csv (Dolphin 2009, as coded in DOLPHOT).
"""

from dataclasses import replace

from joint_fit import wfpc2
from joint_fit.command import parsed_arguments, write_built_in
from joint_fit.formula import derived, error_of_predictions, report

META = {
    "source": (
        "A fit to the parallel term of the formula of Dolphin (2009), with the trails of Biretta & "
        "Kozhurina-Platais (WFPC2 ISR 2005-01); made by scripts/derive_wfpc2.py"
    ),
    "measured_dates": [wfpc2.COOLED, wfpc2.REMOVED + 1],
    "before_measured_dates": (
        "Until then the CCDs were at -76 C, and lost 10 to 15% of a star in another way. Leave "
        "the pixels as they are, and let DOLPHOT apply its formula for those months. Or fit a "
        "model to frames of that time with 'acscte calibrate'."
    ),
    "untested_on_trails": True,
}
# The formula leaves up to 0.12 mag over the chip in 2008 (Golimowski & Biretta, WFPC2 ISR
# 2010-04), where it gives a star of 300 e- on a sky of 10 e- about 0.6 mag.
OWN_ERROR = 0.2

if __name__ == "__main__":
    arguments = parsed_arguments(__doc__)
    formula = wfpc2.formula(arguments.data)
    model = derived(wfpc2.FAMILY, formula, wfpc2.DATES, OWN_ERROR, META)
    others = {
        "With stars measured in an aperture of 2 pixels:": replace(
            formula, radius=2, fits_psf=False
        ),
        "With the serial term, in the middle column:": wfpc2.formula(arguments.data, 400),
        "With the serial term, in the last column:": wfpc2.formula(arguments.data, 800),
    }
    for title, other in others.items():
        print(title)
        report([other.source(date) for date in wfpc2.DATES], model)
    for aperture in (None, 2):
        error = error_of_predictions(formula, model, wfpc2.DATES, aperture)
        print(f"With aperture={aperture}, predict_losses is off by a median of {error:.1%}.")
    if arguments.write:
        write_built_in(model)
