"""Two provenance cards of a folder of corrected exposures."""

from pathlib import Path

import matplotlib.pyplot as plt
from astropy.io import fits

from acscte import correct_files
from acscte.simulation import simulate_exposure

Path("years").mkdir(exist_ok=True)
for year in range(2004, 2027, 4):
    exposure = simulate_exposure(columns=8, date=f"{year}-01-01").exposure
    exposure.write(f"years/{year}_flt.fits", overwrite=True)
headers = [fits.getheader(name) for name in correct_files("years", overwrite=True)["output"]]
figure, panel = plt.subplots(figsize=(6, 2.8))
panel.plot([each["CTEMJD"] for each in headers], [each["CTEPSCAL"] for each in headers], "o")
panel.set(xlabel="CTEMJD (days)", ylabel="CTEPSCAL (traps / those of 2009)")
