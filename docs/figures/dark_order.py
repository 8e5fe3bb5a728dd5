"""What is left of a warm pixel after a dark is subtracted from a corrected exposure."""

import matplotlib.pyplot as plt
import numpy as np
from astropy.nddata import CCDData

from acscte import Readout, add_cte, correct_cte

where = {"readout": Readout(parallel_offset=2000), "date": "2020-01-01", "serial": False}
charge, rows = np.full((40, 1), 5.0), np.arange(-8, 32)
charge[8] += 1000
dark, science = (add_cte(CCDData(charge + sky, unit="electron"), **where) for sky in (0, 80))
fixed_dark, fixed = (
    correct_cte(each, noise_mitigation="none", **where) for each in (dark, science)
)
figure, panel = plt.subplots(figsize=(6, 2.8))
for name, own, style in (("uncorrected dark", dark, "o-"), ("corrected dark", fixed_dark, "s-")):
    panel.plot(rows, fixed.data - own.data - 80, style, markersize=3, label=name)
panel.set(xlabel="distance behind a warm pixel (pixels)", ylabel="what is left (electrons)")
panel.legend()
