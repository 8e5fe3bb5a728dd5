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
