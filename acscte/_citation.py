"""How to cite acscte. It imports nothing heavy, so that the package need not."""

from ._version import __version__

BIBTEX = f"""\
@software{{acscte,
  author  = {{{{The acscte developers}}}},
  title   = {{{{acscte: pixel-based CTE correction for Hubble's CCDs}}}},
  version = {{{__version__}}},
  year    = {{2026}}
}}

@article{{AndersonBedin2010,
  author        = {{Anderson, Jay and Bedin, Luigi R.}},
  title         = {{{{An Empirical Pixel-Based Correction for Imperfect CTE. I.
                   HST's Advanced Camera for Surveys}}}},
  journal       = {{Publications of the Astronomical Society of the Pacific}},
  year          = {{2010}},
  volume        = {{122}},
  pages         = {{1035}},
  archivePrefix = {{arXiv}},
  eprint        = {{1007.3987}}
}}
"""

_PAPER = "the tables of Anderson & Bedin (2010)"
_WFC_SERIAL = "STScI's EPER and FPR tests and WFC3 ISR 2024-07"
_STIS_TABLE = "the table a02_stis_pcte.fits of STScI's stis_cti"
#: What each built-in model rests on.
MODEL_SOURCES = {
    "wfc": "the losses and shifts of stars in J. Anderson's hst1pass; the trails in darks of "
    "B. Jana (LATTICE) and of jkeger/warm_pixels; STScI's EPER tests; ACS ISRs 2009-01, 2018-09 "
    f"and 2022-06; {_PAPER}; and, for its serial traps, {_WFC_SERIAL}",
    "uvis": "the losses and shifts of stars in J. Anderson's hst1pass; his UVIS model of 2012; "
    "WFC3 ISR 2024-04; and, for its serial traps, WFC3 ISR 2024-07",
    "stis": "spectra of HST programmes 7353, 12473 and 14767; the formulae of Goudfrooij et al. "
    f"(2006) and of calstis; and {_STIS_TABLE}",
    "hrc": "the formula of Chiaberge et al. (ACS ISR 2009-01), as coded in DOLPHOT, and the "
    "release profile of the model wfc",
    "wfpc2": "the formula of Dolphin (2009), as coded in DOLPHOT, and the trails of Biretta & "
    "Kozhurina-Platais (WFPC2 ISR 2005-01)",
    "wfc-0.2": f"{_PAPER} and, for its serial traps, {_WFC_SERIAL}",
    "uvis-0.2": "J. Anderson's UVIS model of 2012; the losses of stars in his hst1pass; and, for "
    "its serial traps, WFC3 ISR 2024-07",
    "stis-0.2": _STIS_TABLE,
    "wfc-0.1": _PAPER,
    "ab2010": _PAPER,
}


def credit(model: str) -> str:
    """Return a sentence on the sources of a built-in model; nothing for any other."""
    return f"The model {model} rests on {MODEL_SOURCES[model]}." if model in MODEL_SOURCES else ""
