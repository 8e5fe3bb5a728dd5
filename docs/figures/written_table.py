"""The trail of a warm pixel by a model, and by the PCTETAB that was written from it."""

import matplotlib.pyplot as plt
import numpy as np
from astropy.nddata import CCDData

from acscte import Readout, TrapModel, add_cte

TrapModel.read("wfc").write("written_cte.fits", date="2024-01-01", overwrite=True)
charge = np.full((41, 1), 40.0)
charge[20] += 1000
where = {"readout": Readout(parallel_offset=2000, name="A"), "date": "2024-01-01", "serial": False}
figure, panel = plt.subplots(figsize=(6, 2.8))
for name, model, style in (("wfc", "wfc", "-"), ("its PCTETAB", "written_cte.fits", "o")):
    seen = add_cte(CCDData(charge, unit="electron"), model=model, **where)
    panel.plot(range(1, 21), seen.data[21:] - 40, style, label=name)
panel.set(xlabel="distance behind a pixel of 1,000 electrons (pixels)", ylabel="trail (electrons)")
panel.set_xticks([1, 5, 10, 15, 20])
panel.legend()
