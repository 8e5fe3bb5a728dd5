"""PSF fluxes of faint stars, in three ways."""

import matplotlib.pyplot as plt
import numpy as np
from astropy.nddata import CCDData
from astropy.table import Table
from photutils.psf import CircularGaussianPRF

from acscte import Readout, correct_cte
from acscte.photometry import fit_stars
from acscte.simulation import simulate_readout

random, psf = np.random.default_rng(0), CircularGaussianPRF(fwhm=1.9)
x, y = (a.ravel() for a in np.meshgrid(np.arange(6, 1190, 9), np.arange(50, 290, 45)))
dy, dx = np.mgrid[-3:4, -3:4]
box, star = (y[:, None, None] + dy, x[:, None, None] + dx), psf(dx, dy)
flux, scene = random.choice([100, 200, 400, 800, 1600], len(x)), np.full((300, 1200), 20.0)
scene[box] += flux[:, None, None] * star
where = {"readout": Readout(parallel_offset=1748, read_noise=4), "date": "2025-06-01"}
ccd = simulate_readout(CCDData(random.poisson(scene), unit="electron"), **where)
ccd.data += random.normal(0, 4, scene.shape)
images = {"uncorrected": ccd.data, "corrected pixels": correct_cte(ccd, **where).data}
found = {k: ((v[box] - 20) * star).sum((1, 2)) / (star**2).sum() for k, v in images.items()}
fit = fit_stars(ccd, Table({"x": x, "y": y}), psf=psf, fixed_positions=True, **where)
found["fit_stars"] = fit["flux_fit"].value
figure, panel = plt.subplots(figsize=(6, 3.2))
for (name, values), style in zip(found.items(), ("o-", "s-", "^-"), strict=True):
    ratios = [values[flux == each] / each for each in np.unique(flux)]
    means, errors = np.transpose([(r.mean(), r.std() / len(r) ** 0.5) for r in ratios])
    panel.errorbar(np.unique(flux), means, errors, fmt=style, label=name)
panel.axhline(1, color="0.6", linewidth=0.8)
panel.set(xscale="log", xlabel="true flux (electrons)", ylabel="PSF flux / true flux")
panel.set_title("Simulated: 2025, far rows, a sky of 20 e-", fontsize=10)
panel.legend()
