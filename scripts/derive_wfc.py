"""Fit the parallel traps of the built-in model ``wfc`` to every measurement of them.

    python scripts/derive_wfc.py DATA [--write]

DATA holds psf/PSFSTD_ACSWFC_F606W.fits (J. Anderson, STScI) and the tables of on-sky/ that
joint_fit/acs.py names. derive_wfc_serial.py is for the serial traps.
"""

from joint_fit import acs
from joint_fit.command import derived, parsed_arguments, write_built_in
from joint_fit.stars import ACS_PSF, mean_psf

SOURCE = (
    "A joint fit to stars, warm pixels and EPER tests of 2003 to 2025, and to Anderson & Bedin "
    "(2010), PASP 122, 1035; the serial tail from STScI's EPER and FPR fits and WFC3 ISR 2024-07; "
    "made by scripts/derive_wfc.py and scripts/derive_wfc_serial.py"
)

if __name__ == "__main__":
    arguments = parsed_arguments(__doc__)
    sources, psf = acs.sources(arguments.data), mean_psf(arguments.data / ACS_PSF)
    model, _ = derived(acs.FAMILY, sources, psf, {"source": SOURCE})
    first_pixel = next(each for each in sources if each.origin == "darks")
    ratios = first_pixel.predict(model) / first_pixel.measured
    print("The first trail pixel in each pair of darks, model / measured:", ratios.round(2))
    if arguments.write:
        write_built_in(model)
