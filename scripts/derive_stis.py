"""Fit the built-in model ``stis`` to every measurement of its traps.

    python scripts/derive_stis.py DATA [--write]

DATA holds stis/a02_stis_pcte.fits (STScI's table for stis_cti 1.6.2; BSD licence, AURA),
on-sky/stis-spectroscopic-formula.csv, psf/PSFSTD_ACSWFC_F606W.fits, and the frames o565*, obri05*
and od9m99* (STScI, programmes 7353, 12473 and 14767).
"""

import warnings

from joint_fit import stis
from joint_fit.command import derived, parsed_arguments, write_built_in
from joint_fit.spectra import files_of
from joint_fit.stars import ACS_PSF, mean_psf

from acscte import AcscteWarning, measure_strength
from acscte.validation import validate_short_deep

META = {
    "source": (
        "A joint fit to real spectra of 1999 to 2016, to the formulae of Goudfrooij et al. (2006) "
        "and to STScI's table a02_stis_pcte.fits, from stis_cti 1.6.2 (copyright AURA, BSD "
        "licence); made by scripts/derive_stis.py"
    ),
    # The table's PEDIGREE starts on 1996-10-01.
    "measured_dates": [50357.0, stis.LAST_SPECTRUM],
}


def judge(files, model, title):
    *shorts, deep = files
    table = validate_short_deep(shorts, deep, model=model)
    print(title)
    table[table["verdict"] != "reported"].pprint_all()


if __name__ == "__main__":
    warnings.simplefilter("ignore", AcscteWarning)  # Of the dates and the bias.
    arguments = parsed_arguments(__doc__)
    psf = mean_psf(arguments.data / ACS_PSF)
    model, refits = derived(stis.FAMILY, stis.sources(arguments.data), psf, META)
    visits = {year: files_of(arguments.data, name) for year, name in stis.VISITS.items()}
    for year, files in visits.items():
        judge(files, model, f"The visit of {year}:")
        judge(files, refits[f"spectra of {year}"], "The same, by the fit that has not seen it:")
    print(measure_strength([path for files in visits.values() for path in files], model=model))
    if arguments.write:
        write_built_in(model)
