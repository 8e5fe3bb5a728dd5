"""What each built-in model takes from one star, year by year."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from astropy.time import Time

from acscte import AcscteWarning
from acscte.photometry import predict_losses

RETIRED = ("hrc", "wfpc2")

figure, panel = plt.subplots(figsize=(6, 3.2))
for model, label, first, last in (
    ("wfc", "ACS/WFC", 2003, 2024),
    ("uvis", "WFC3/UVIS", 2010, 2022),
    ("stis", "STIS", 1998, 2016),
    ("hrc", "ACS/HRC", 2002.5, 2007),
    ("wfpc2", "WFPC2", 1995, 2009),
):
    years = np.r_[np.linspace(first, last, 6), last if model in RETIRED else 2026]
    with warnings.catch_warnings(action="ignore", category=AcscteWarning):
        table = predict_losses(2000, sky=25, date=Time(years, format="decimalyear"), model=model)
    (line,) = panel.plot(years[:-1], table["loss"][:-1], label=label)
    panel.plot(years[-2:], table["loss"][-2:], ":", color=line.get_color())
panel.set(xlabel="year (dotted: extrapolated)", ylabel="loss at the far edge (mag)")
panel.set_title("A star of 2,000 electrons on a sky of 25", fontsize=10)
panel.legend(fontsize=8)
