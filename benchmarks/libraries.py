"""Hold acscte's FITS stream, PSF fitter and table reader against astropy's.

python -m benchmarks.libraries
"""

import tempfile
import timeit
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from photutils.psf import PSFPhotometry

from acscte import AcscteError, read_exposure, read_star_list
from acscte.psf._built_in import built_in_psf
from acscte.simulation import simulate_exposure
from acscte.validation._psf_photometry import GaussNewton

LISTS = {
    "semicolons, from a spreadsheet": "\ufeffx;y\r\n10.5;20\r\n;\r\n30;40\r\n",
    "a comment above the names": "# mine\nx y\n10.5 20\n30 40\n",
    "no names": "10.5 20\n30 40\n",
    "hst1pass": "#....x.... ....y....\n11.5 21\n31 41\n",
    "units under the names": "x\ty\npix\tpix\n---\t---\n10.5\t20\n30\t40\n",
}


def seconds(work):
    """Return the best of three runs."""
    return min(timeit.repeat(work, number=1, repeat=3))


def outcome(work):
    """Return what a reader gives, or the kind of error that it raises."""
    try:
        return work()
    except Exception as error:
        return "refused" if isinstance(error, AcscteError) else type(error).__name__


def files(folder):
    """Time a rewrite, and read files that are cut short."""
    path, target = folder / "a_flt.fits", folder / "b.fits"
    simulate_exposure(columns=2048, strength=0).exposure.write(path)

    def by_astropy():
        with fits.open(path, memmap=False) as hdus:
            for hdu in hdus[1:]:
                hdu.data = hdu.data.astype(hdu.data.dtype.newbyteorder("="))
            hdus.writeto(target, overwrite=True)

    ours = seconds(lambda: read_exposure(path).write(target, overwrite=True))
    print(f"Rewriting half a frame: {ours:.2f} s; astropy {seconds(by_astropy):.2f} s")
    content = path.read_bytes()
    with fits.open(path) as hdus:
        second_chip = hdus.fileinfo(4)["hdrLoc"]
    for name, size in (("in a header", second_chip + 900), ("in its pixels", second_chip + 10**6)):
        target.write_bytes(content[:size])
        ours = outcome(lambda: f"{len(read_exposure(target).chips)} chip(s)")
        theirs = outcome(lambda: f"{len(fits.open(target, lazy_load_hdus=False))} HDUs, a warning")
        print(f"Cut short {name}: {ours}; astropy {theirs}")


def fitters():
    """Fit 200 stars in 5 x 5 pixels."""
    random, psf = np.random.default_rng(0), built_in_psf()
    x, y = np.arange(200) * 12 + 6 + random.random(200), 6 + random.random(200)
    rows, columns = np.indices((14, 2412))
    image = sum(psf.evaluate(columns, rows, 3000, *place) for place in zip(x, y, strict=True))
    image += random.normal(0, 5, image.shape)
    start, fluxes = Table({"x": x.round(), "y": y.round(), "flux": 0 * x + 2000}), []
    for name, options in (("acscte", {"fitter": GaussNewton()}), ("photutils' default", {})):
        fit = PSFPhotometry(psf, 5, **options)
        took = seconds(lambda fit=fit: fluxes.append(fit(image, init_params=start)["flux_fit"]))
        print(f"PSF fits, {name}: {took:.2f} s")
    print(f"Their fluxes differ by at most {np.abs(fluxes[0] / fluxes[-1] - 1).max():.1e}")


def tables(folder):
    """Read lists of two stars."""
    for name, text in LISTS.items():
        (path := folder / "stars.txt").write_text(text, newline="")
        names = {"x": "col1", "y": "col2"} if name == "no names" else None
        ours = outcome(lambda p=path, n=names: read_star_list(p, columns=n).as_array().tolist())
        theirs = outcome(lambda p=path: repr(Table.read(p, format="ascii").as_array()))
        print(f"{name}: {ours}; astropy {' '.join(theirs.split())}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        files(Path(name))
        fitters()
        tables(Path(name))
