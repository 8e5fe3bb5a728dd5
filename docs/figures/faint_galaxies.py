"""The mean error of many faint galaxies, before and after two corrections."""

import matplotlib.pyplot as plt
import numpy as np
from astropy.nddata import CCDData
from scipy.ndimage import gaussian_filter

from acscte import Readout, correct_cte
from acscte.simulation import simulate_readout

random = np.random.default_rng(0)
y, x = np.mgrid[-14:26, -10:10]
galaxy = gaussian_filter(np.exp(-1.678 * np.hypot(x, y) / 2), 0.8)
galaxy *= 500 / galaxy.sum()
scene = 22 + np.pad(np.tile(galaxy, (5, 100)), ((40, 0), (0, 0)))
warm = 0.5 / random.random(scene.shape)
charge = random.poisson(scene + np.where(warm > 8, warm.clip(max=2e4), 0))
noise = random.normal(0, 4, scene.shape)
where = {"readout": Readout(parallel_offset=1808, read_noise=4), "date": "2025-01-01"}
ccd = simulate_readout(CCDData(charge, unit="electron"), **where)
ccd.data += noise
images = {"uncorrected": ccd.data}
for name in ("adaptive", "unbiased"):
    images[name] = correct_cte(ccd, noise_mitigation=name, **where).data

figure, panels = plt.subplots(1, 4, figsize=(7.5, 3), sharey=True)
style = {"cmap": "RdBu_r", "vmin": -5, "vmax": 5, "extent": (-8.5, 8.5, -8.5, 14.5)}
near = np.s_[6:29, 2:19]
panels[0].imshow(galaxy[near] / 5, **style)
panels[0].set(title="the galaxy / 5", ylabel="rows from its centre")
for panel, (name, image) in zip(panels[1:], images.items(), strict=True):
    errors = (image - charge - noise)[40:].reshape(5, 40, 100, 20)
    # The clip is against warm pixels.
    mean = errors.clip(-30, 30).mean(axis=(0, 2))
    picture = panel.imshow(mean[near] - np.median(mean), **style)
    panel.set_title(name)
figure.colorbar(picture, ax=panels, label="mean error (electrons)", shrink=0.8)
figure.suptitle("Simulated: 500 galaxies of 500 e-, 2025, far rows, a sky of 22 e-", fontsize=10)
