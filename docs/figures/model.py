"""The two functions of a model, and a star that they trail."""

import matplotlib.pyplot as plt
import numpy as np
from astropy.nddata import CCDData

from acscte import Readout, TrapModel, add_cte

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(9, 2.8))
for name in ("wfc", "ab2010"):
    traps = TrapModel.read(name).parallel
    left.loglog(traps.charge, traps.trap_density, ".-", label=name)
left.set(xlabel="packet (electrons)", ylabel="traps per electron, 2009")
profiles = [*TrapModel.read("wfc").parallel.release_profile, *traps.release_profile]
labels = ("wfc", "ab2010, up to 20 e-", "ab2010, from 200 e-")
for profile, label in zip(profiles, labels, strict=True):
    middle.semilogx(np.arange(len(profile)) + 1, profile, label=label)
middle.set(xlabel="lag (transfers)", ylabel="fraction released")
rows = np.arange(2048)
star = CCDData(20 + 400 * np.exp(-((rows[:, None] - 1850) ** 2) / 2), unit="electron")
right.plot(rows, star.data, "k", label="true")
for year in (2009, 2025):
    right.plot(rows, add_cte(star, readout=Readout(), date=f"{year}-10-01").data, label=year)
right.set(xlim=(1845, 1865), xlabel="row (pixels)", ylabel="electrons")
for panel in (left, middle, right):
    panel.legend(fontsize=8)
