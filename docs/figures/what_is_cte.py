"""Stars and warm pixels on the chip, as they are read out, and corrected."""

import matplotlib.pyplot as plt
import numpy as np
from astropy.nddata import CCDData
from matplotlib.colors import AsinhNorm
from photutils.psf import CircularGaussianPRF

from acscte import Readout, correct_cte
from acscte.simulation import simulate_readout

random, (y, x) = np.random.default_rng(1), np.indices((90, 70))
scene = np.full(x.shape, 30.0)
for flux, column, row in ((40000, 18, 20), (8000, 50, 38), (2000, 30, 60)):
    scene += CircularGaussianPRF(flux=flux, x_0=column, y_0=row, fwhm=2)(x, y)
scene[[12, 30, 52, 70], [60, 37, 8, 58]] += 3000
where = {"readout": Readout(parallel_offset=1950, read_noise=4), "date": "2020-01-01"}
charge, noise = random.poisson(scene), random.normal(0, 4, x.shape)
seen = simulate_readout(CCDData(charge, unit="electron"), **where)
seen.data += noise
images = {
    "a perfect CCD": charge + noise,
    "ACS/WFC in 2020 (simulated)": seen.data,
    "corrected": correct_cte(seen, **where).data,
}
figure, panels = plt.subplots(1, 3, figsize=(8, 3.4), sharey=True)
norm, extent = AsinhNorm(20, vmin=-15, vmax=500), (0, 70, 1950, 2040)
for panel, (title, image) in zip(panels, images.items(), strict=True):
    shown = panel.imshow(image - 30, norm=norm, extent=extent)
    panel.set_title(title, fontsize=10)
    panel.set_xlabel("column (pixels)")
panels[0].set_ylabel("distance from the register (pixels)")
bar = figure.colorbar(shown, ticks=[0, 30, 100, 300], format="%g", shrink=0.85)
bar.set_label("above the sky (electrons)")
bar.minorticks_off()
