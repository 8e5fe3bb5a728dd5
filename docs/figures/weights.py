"""The mean of four noisy exposures of a star, with equal weights and with weights from ERR."""

import matplotlib.pyplot as plt
import numpy as np
from photutils.psf import CircularGaussianPRF

random, fluxes, sky = np.random.default_rng(0), np.geomspace(100, 30000, 12), 40
figure, panel = plt.subplots(figsize=(6, 3))
means = {"EXP weights": [], "ERR weights": []}
for flux in fluxes:
    # The exposures differ in the star's place within its pixel.
    shapes = [
        CircularGaussianPRF(fwhm=2, x_0=dx, y_0=dy)(*np.mgrid[-2:3, -2:3])
        for dx, dy in ((0.2, 0.2), (-0.2, 0.2), (0.2, -0.2), (-0.2, -0.2))
    ]
    pixels = random.poisson(sky + flux * np.array(shapes), (4000, 4, 5, 5))
    empty = random.poisson(sky, pixels.shape)
    for name, power in zip(means, (0, -1), strict=True):
        found, level = (np.average(p, 1, (p + 16.0) ** power).sum() for p in (pixels, empty))
        means[name].append(100 * ((found - level) / (1000 * flux * np.sum(shapes)) - 1))
for (name, values), marker in zip(means.items(), "os", strict=True):
    panel.semilogx(fluxes, values, marker=marker, label=name)
panel.set(xlabel="flux in each exposure (electrons)", ylabel="bias of the combined flux (%)")
panel.set_title("The weighted mean of four dithered exposures, without traps", fontsize=10)
panel.legend()
