"""Stars like those whose losses J. Anderson measured, for the scripts that derive models."""

import warnings

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from photutils.psf import ImagePSF
from scipy.optimize import least_squares

from acscte import AcscteWarning, Readout, add_cte

SKY_ROWS, BOX = 48, 5
PHASES = [(x, y / 8) for x in (-0.25, 0.25) for y in (-3, -1, 1, 3)]
warnings.filterwarnings("ignore", ".*rests on data from", AcscteWarning)


def trailed(image, model, date, rows_before):
    ccd, readout = CCDData(image, unit="electron"), Readout(parallel_offset=rows_before)
    return add_cte(ccd, model=model, date=date, readout=readout, serial=False).data


class Stars:
    """A table's stars, drawn with ACS's real PSF at eight pixel phases, 2000 transfers out."""

    def __init__(self, data, table, date, noise_draws=0):
        self.table, self.date = table, date
        with warnings.catch_warnings(action="ignore"):  # The file has spare padding.
            library = fits.getdata(data / "psf/PSFSTD_ACSWFC_F606W.fits")
        self.psf = ImagePSF(library.mean(axis=0, dtype=float), oversampling=4)
        self.y, self.x = np.mgrid[3 - SKY_ROWS : 3, -2:3]
        self.stamps = np.hstack([self.psf.evaluate(self.x, self.y, 1, *p) for p in PHASES])
        self.noise = np.zeros((SKY_ROWS, 1))
        if noise_draws:  # Each with either sign.
            shape = (SKY_ROWS, noise_draws * self.stamps.shape[1])
            noise = np.random.default_rng(0).standard_normal(shape)
            self.noise, self.stamps = (
                np.hstack([noise, -noise]),
                np.tile(self.stamps, 2 * noise_draws),
            )

    def boxes(self, model):
        """Yield each star's 5 x 5 pixels at every phase, without and with trailing."""
        for magnitude, sky in self.table.iterrows("inst_mag", "sky_e"):
            true = 10 ** (-0.4 * magnitude) * self.stamps
            noisy = true + sky + np.sqrt(true.clip(0) + sky) * self.noise
            seen = trailed(noisy, model, self.date, 2002 - SKY_ROWS) - sky
            shape = (BOX, -1, BOX * len(PHASES))
            yield tuple(each[-BOX:].reshape(shape).mean(axis=1) for each in (true, seen))

    def losses(self, model):
        """Return the magnitudes lost from the box."""
        return np.array([2.5 * np.log10(a.sum() / b.sum()) for a, b in self.boxes(model)])

    def shifts(self, model):
        """Return how far the fitted PSF moves away from the register."""

        def shift(box, x, y):
            def misfit(p):
                star = self.psf.evaluate(self.x[-BOX:], self.y[-BOX:], p[0], x, y + p[1])
                return (star - box / box.sum()).ravel()

            return least_squares(misfit, [1.0, 0.1]).x[1]

        return np.array(
            [
                np.mean(list(map(shift, np.hsplit(seen, len(PHASES)), *zip(*PHASES, strict=True))))
                for _, seen in self.boxes(model)
            ]
        )

    def report(self, model):
        """Print the model's losses and shifts beside the measured ones."""
        losses, shifts, table = self.losses(model), self.shifts(model), self.table.copy()
        table["model_dmag"], table["model_dy"] = losses.round(3), shifts.round(3)
        table.pprint_all()
        for name, ratio in (("loss", losses / table["dmag"]), ("shift", shifts / table["dy_pix"])):
            print(
                f"{name}: median error {np.median(np.abs(ratio - 1)):.1%}, model/measured "
                f"from {ratio.min():.2f} to {ratio.max():.2f}"
            )


def solve(residuals, start):
    """Fit positive values, with steps far above the engine's rounding."""
    logs = least_squares(lambda p: residuals(np.exp(p - 10)), np.log(start) + 10, diff_step=1e-3)
    return np.exp(logs.x - 10)
