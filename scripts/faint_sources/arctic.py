"""Frames trailed by arcticpy, whose physics is not ours, and a model fitted to its darks."""

import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from astropy.nddata import CCDData
from astropy.time import Time

from acscte import Readout
from acscte.calibration import calibrate
from acscte.simulation import simulate_exposure

TRAIL = """
import sys, arcticpy, numpy
roe, ccd, traps = arcticpy.CTI_model_for_HST_ACS(2400000.5 + float(sys.argv[2]))
numpy.save(sys.argv[1], arcticpy.add_cti(
    numpy.load(sys.argv[1]), parallel_roe=roe, parallel_ccd=ccd, parallel_traps=traps,
    parallel_express=int(sys.argv[4]), parallel_window_offset=int(sys.argv[3]), verbosity=0))
"""
DARKS = 3


def trailed(image, python, date, offset=0, express=20):
    """Return an image that starts ``offset`` rows from the register, as arcticpy reads it out."""
    mjd = Time(date).mjd if isinstance(date, str) else date
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "image.npy")
        np.save(path, np.ascontiguousarray(image, float))
        command = [python, "-c", TRAIL, path, str(mjd), str(offset), str(express)]
        subprocess.run(command, check=True, capture_output=True)
        return np.load(path)


@cache
def fitted_model(python, date):
    def dark(seed):
        random = np.random.default_rng(seed)
        exposure = simulate_exposure(
            None, strength=0, seed=seed, dark=True, columns=1024, exposure_time=1000
        )
        pixels = trailed(random.poisson(exposure.scene[2].data.clip(0)), python, date)
        return CCDData(pixels + random.normal(0, 4, pixels.shape), unit="electron")

    with ThreadPoolExecutor(2) as pool:
        return calibrate(list(pool.map(dark, range(DARKS))), readout=Readout(read_noise=4)).model
