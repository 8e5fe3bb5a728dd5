"""Fit the parallel traps of the built-in model ``uvis`` to every measurement of them.

    python scripts/derive_uvis.py DATA [--write]

DATA holds uvis/uvis-2012-*.csv (J. Anderson's model of 2012), on-sky/uvis-star-losses-2021.csv
(from his hst1pass), on-sky/uvis-monitoring-2024.csv (Kuhn, WFC3 ISR 2024-04) and
psf/STDPSF_WFC3UV_F606W.fits. derive_uvis_serial.py is for the serial traps.
"""

from joint_fit import uvis
from joint_fit.command import derived, parsed_arguments, write_built_in
from joint_fit.stars import UVIS_PSF, mean_psf

META = {
    "source": (
        "A joint fit to the stars of J. Anderson's hst1pass (2021), to his model of 2012 and to "
        "WFC3 ISR 2024-04; the serial traps of WFC3 ISR 2024-07; made by scripts/derive_uvis.py "
        "and scripts/derive_uvis_serial.py"
    ),
    # The later source is too loose to test the time law.
    "measured_dates": [uvis.INSTALLED, uvis.EPOCH_OF_STARS],
    # With less, the correction leaves a sky of 22 e- noisier than on a CCD without traps.
    "least_filtered_noise": 3.7,
}

if __name__ == "__main__":
    arguments = parsed_arguments(__doc__)
    psf = mean_psf(arguments.data / UVIS_PSF)
    model, _ = derived(uvis.FAMILY, uvis.sources(arguments.data), psf, META)
    if arguments.write:
        write_built_in(model)
