"""AstroDrizzle on a set of exposures, and what it made of them."""

import os
import shutil
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from .stack_frames import SECONDS

COSMIC_RAY = 4096
# Those of the tutorial. All else is AstroDrizzle's default.
SETTINGS = {"final_wht_type": "EXP", "build": True, "clean": True}
_QUICKLY = {"num_cores": 1, "in_memory": True, "preserve": False, "context": False}
_NO_REJECTION = dict.fromkeys(("static", "driz_separate", "median", "blot", "driz_cr"), False)


class Stack(NamedTuple):
    #: The electrons of one exposure.
    image: np.ndarray
    weights: np.ndarray
    #: The place in the image of the field's (0, 0).
    origin: np.ndarray
    #: DQ after the rejection of cosmic rays, as [exposure, chip, row, column]. Chip 2 is first.
    flags: np.ndarray


def drizzled(source, folder, settings, flags=None):
    """Combine copies of the exposures in ``source``, since AstroDrizzle changes its inputs.

    With ``flags``, those replace DQ and nothing more is rejected.
    """
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        from drizzlepac.astrodrizzle import AstroDrizzle

        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(source, folder)
        paths = sorted(folder.glob("*_fl?.fits"))
        settings = SETTINGS | _QUICKLY | settings
        if flags is not None:
            _replace_flags(paths, flags)
            settings |= _NO_REJECTION | {"resetbits": 0}
        with chdir(folder):
            AstroDrizzle([path.name for path in paths], output="stack", **settings)
    return _read(folder, paths)


def _replace_flags(paths, flags):
    for path, chips in zip(paths, flags, strict=True):
        with fits.open(path, "update") as hdus:
            for version, chip in enumerate(chips, 1):
                hdus["DQ", version].data = chip


def _read(folder, paths):
    (product,) = folder.glob("stack_dr?.fits")
    image, header = fits.getdata(product, "SCI", header=True)
    corner = WCS(fits.getheader(paths[0], "SCI", 1)).pixel_to_world(0, 0)
    return Stack(
        image=image.astype(float) * SECONDS,
        weights=fits.getdata(product, "WHT").astype(float),
        origin=np.array(WCS(header).world_to_pixel(corner)),
        flags=np.array([[fits.getdata(path, "DQ", n) for n in (1, 2)] for path in paths]),
    )
