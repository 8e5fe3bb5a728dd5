"""Compare acscte with stis_cti, when both use STScI's table.

    python scripts/against_stis_cti.py DATA

DATA holds stis/a02_stis_pcte.fits (STScI's table for stis_cti 1.6.2; BSD licence, AURA) and
stis/case-2017.npz (a scene, with what stis_cti makes of it).
"""

import sys
from pathlib import Path

import numpy as np
from astropy.nddata import CCDData

from acscte import Readout, add_cte, correct_cte


def against_stis_cti(model, case):
    where = {"model": model, "readout": Readout(), "date": float(case["mjd"]), "read_noise": 5.6}
    true, theirs = case["true"], case["trailed"] - case["true"]
    ours = add_cte(CCDData(true, unit="electron"), **where).data - true
    excess = true - np.median(true)
    for low, high in ((50, 300), (300, 3000), (3000, np.inf)):
        source = (excess >= low) & (excess < high)
        behind = sum(np.roll(source, lag, axis=0) for lag in range(1, 11)).astype(bool) & (
            excess < 50
        )
        loss, trail = (ours[part].sum() / theirs[part].sum() for part in (source, behind))
        print(f"from {low} e-, against stis_cti: loss {loss:.3f}, ten trail pixels {trail:.3f}")
    print(f"rms difference over rms trail: {np.std(ours - theirs) / np.std(theirs):.3f}")
    fixed = correct_cte(CCDData(case["observed"], unit="electron"), **where).data
    errors = (np.sqrt(np.mean((each - true) ** 2)) for each in (fixed, case["corrected"]))
    print("rms error: {:.2f} e-; stis_cti's: {:.2f} e-".format(*errors))


if __name__ == "__main__":
    folder = Path(sys.argv[1]) / "stis"
    against_stis_cti(folder / "a02_stis_pcte.fits", np.load(folder / "case-2017.npz"))
