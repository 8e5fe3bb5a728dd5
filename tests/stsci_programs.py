"""Inputs for STScI's programs, and FLTs that those programs calibrate.

The scenes, the darks and the flats share no code with acscte's simulator. Only the traps do.
"""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.time import Time
from scipy.ndimage import gaussian_filter
from scipy.special import erf

from acscte import correct_cte, read_exposure
from acscte.simulation import simulate_readout

VARIABLES = {"ACS": "jref", "WFC3": "iref", "STIS": "oref"}
_SWITCHES = "DQI ATOD BLEV BIAS FLSH CR EXPS SHAD PCTE DARK FLAT PHOT RPT DRIZ SINK FLUX LOR GLIN "
_SWITCHES += "LFLG DOPP WAVE X1D BACK HEL DISP X2D GEO SC2D CTE SGEO STAT ZSIG ZOFF NLIN UNIT"
_FILES = "BIASFILE FLSHFILE DARKFILE DRKCFILE PFLTFILE DFLTFILE LFLTFILE CFLTFILE SNKCFILE SATUFILE"
FLUXES, DARKS = (300, 2000, 20000), 12


def needs(*programs):
    missing = [each for each in programs if not shutil.which(each)]
    return pytest.mark.skipif(bool(missing), reason=f"STScI's {missing} not on PATH")


def run(*command):
    """Run a program in the present folder, which also holds the reference files."""
    folders = dict.fromkeys(VARIABLES.values(), "./")
    done = subprocess.run(command, env=os.environ | folders, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    assert "ERROR" not in done.stdout, done.stdout[-2000:] + done.stderr


def complete(header, **cards):
    """Add the cards that the programs insist on, with every step left out unless it is given."""
    defaults = {f"{name}CORR": "OMIT" for name in _SWITCHES.split()}
    defaults |= dict.fromkeys([*_FILES.split(), "BPIXTAB", "IMPHTTAB", "EPCTAB"], "N/A")
    defaults |= {f"CCDOFST{name}": 3 for name in "ABCD"}
    defaults |= {"TARGNAME": "FIELD", "CRSPLIT": 1, "NRPTEXP": 1, "JWROTYPE": "DS_int"}
    defaults |= {"STATFLAG": False, "FLASHSTA": "SUCCESSFUL", "FLASHCUR": "MED", "CCDOFFST": 3}
    defaults |= {"BINAXIS1": 1, "BINAXIS2": 1, "OBSMODE": "ACCUM", "OPT_ELEM": "MIRVIS"}
    defaults["CCDTAB"] = f"{VARIABLES[header['INSTRUME']]}$ccd.fits"
    defaults["OSCNTAB"] = f"{VARIABLES[header['INSTRUME']]}$osc.fits"
    header.update({key: value for key, value in defaults.items() if key not in header})
    header.update(cards)


def write_table(name, kind, exposure, rows):
    table = fits.table_to_hdu(Table(rows))
    cards = {"FILETYPE": kind, "PEDIGREE": "GROUND", "DESCRIP": "synthetic"}
    cards |= {key: exposure[key] for key in ("INSTRUME", "DETECTOR")}
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), table]).writeto(name, overwrite=True)


def write_ccd_table(header, gain, read_noise, bias=0.0):
    row = {"CCDAMP": header["CCDAMP"], "CCDGAIN": header["CCDGAIN"], "BINAXIS1": 1, "BINAXIS2": 1}
    row |= {"ATODGAIN": gain, "READNSE": read_noise, "CCDBIAS": bias, "CCDOFFST": 3}
    row |= {"AMPX": 2048 if header["CCDAMP"] != "D" else 0, "AMPY": 0, "BLEV_CLIP": 50.0}
    row |= {"SATURATE": 8e4, "ATODSAT": 65535, "OVRHFLS": 0.0, "OVRHUFLS": 0.0}
    for name in "ABCD":
        row |= {f"CCDOFST{name}": 3, f"CCDBIAS{name}": bias}
        row |= {f"ATODGN{name}": gain, f"READNSE{name}": read_noise}
    write_table("ccd.fits", "CCD PARAMETERS", header, [row | {"CCDCHIP": chip} for chip in (1, 2)])


def write_overscan_table(header, **columns):
    """A pair of values is for chips 1 and 2. Any column that is not given is zero."""
    names = [f"TRIM{axis}{n}" for axis in "XY" for n in "1234"]
    names += [f"V{axis}{n}" for axis in "XY" for n in "1234"]
    names += [f"BIASSECT{amplifier}{n}" for amplifier in "ABCD" for n in "12"]
    columns = dict.fromkeys(names, 0) | {"BINX": 1, "BINY": 1} | columns
    rows = [
        {name: np.broadcast_to(value, 2)[chip - 1] for name, value in columns.items()}
        | {"CCDAMP": header["CCDAMP"], "CCDCHIP": chip}
        for chip in (1, 2)
    ]
    write_table("osc.fits", "OVERSCAN", header, rows)


def write_image(name, primary, chips, **cards):
    """Write {CCDCHIP: (SCI, ERR, DQ)}."""
    hdus = fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary))])
    for version, (chip, arrays) in enumerate(chips.items(), 1):
        place = {"CCDCHIP": chip, "LTV1": 0.0, "LTV2": 0.0, "LTM1_1": 1.0, "LTM2_2": 1.0}
        header = fits.Header(place | {"BINAXIS1": 1, "BINAXIS2": 1} | cards)
        for extension, array, kind in zip(("SCI", "ERR", "DQ"), arrays, "ffh", strict=True):
            pixels = np.broadcast_to(array, np.shape(arrays[0])).astype(kind)
            hdus.append(fits.ImageHDU(pixels, header, extension, ver=version))
    hdus[0].header["NEXTEND"] = len(hdus) - 1
    hdus.writeto(name, overwrite=True)


def write_reference(name, kind, exposure, chips, **cards):
    primary = {key: exposure[key] for key in ("INSTRUME", "DETECTOR", "CCDAMP", "CCDGAIN")}
    primary |= {"FILETYPE": kind, "PEDIGREE": "GROUND", "DESCRIP": "synthetic", "FLASHCUR": "MED"}
    write_image(name, primary | {"FILTER": "F606W"}, chips, **cards)


@dataclass(frozen=True)
class Camera:
    """Amplifier C of one instrument, and how its darks are taken."""

    instrument: str
    detector: str
    rows: int
    setting: float
    gain: float
    read_noise: float
    dark_seconds: float
    #: Electrons of post-flash in the darks from each year on.
    dark_flash: dict
    #: Electrons per second: an ordinary pixel's in 2024, and from where pixels are flagged.
    dark_current: float
    flagged: dict


WFC = Camera("ACS", "WFC", 2048, 2.0, 2.0, 4.05, 1000, {2015: 60}, 0.014, {64: 0.06, 16: 0.14})
UVIS = Camera("WFC3", "UVIS", 2051, 1.5, 1.56, 3.08, 900, {2013: 12, 2021: 20}, 0.003, {16: 0.015})


class Strip:
    """The first columns of chip 2: its darks and flats, and exposures that STScI calibrates."""

    def __init__(self, camera, year, columns=128, seed=0):
        self.camera, self.shape = camera, (camera.rows, columns)
        self.random = random = np.random.default_rng([seed, year])
        start = Time(f"{year}-06-01", scale="tai").mjd
        self.header = fits.Header({"INSTRUME": camera.instrument, "DETECTOR": camera.detector})
        complete(self.header, TELESCOP="HST", ROOTNAME="strip", APERTURE=camera.detector)
        self.header.update(EXPSTART=start, EXPEND=start, SUBARRAY=True, FILTER="F606W")
        self.header.update(CCDAMP="C", CCDGAIN=camera.setting, BLEVCORR="COMPLETE")
        self.header.update(FILTER1="F606W", FILTER2="CLEAR2L", OBSTYPE="IMAGING")
        self.header.update(ATODGNC=camera.gain, READNSEC=camera.read_noise)
        y, x = np.mgrid[: camera.rows, :columns] / camera.rows
        self.flat = 1 + 0.05 * np.sin(5 * y + 9 * x + year) + random.normal(0, 0.01, self.shape)
        self.flash = 10 * (1.15 - 1.8 * (y - 0.5) ** 2)
        age = (year - 2000) / 24
        warm = 0.045 * age * camera.dark_current / (random.random(self.shape) + 3e-5)
        self.rates = age * camera.dark_current * random.lognormal(0, 0.2, self.shape)
        self.rates += np.where(warm > camera.dark_current / 2, warm, 0)
        self._write_references(year)

    def read_out(self, charge, seed):
        """Return the electrons that are read, of so many on average."""
        cards = {"CCDCHIP": 2, "LTV1": 0.0, "LTV2": 0.0}
        ccd = CCDData(self.random.poisson(charge), unit="electron", meta=dict(self.header) | cards)
        ccd = simulate_readout(ccd, seed=seed)
        ccd.data += self.random.normal(0, self.camera.read_noise, self.shape)
        return ccd

    def _write_references(self, year):
        """Make DARKFILE of trailed darks, and DRKCFILE of the same darks corrected one by one."""
        camera, seconds = self.camera, self.camera.dark_seconds
        flash = max([0, *(each for since, each in camera.dark_flash.items() if since <= year)])
        darks = [self.read_out(self.rates * seconds + flash, 100 + n) for n in range(DARKS)]
        fixed = [correct_cte(each, readout_cosmic_rays="none") for each in darks]
        self.darks = {}
        for name, kind, frames in (("drk", "DARK", darks), ("dkc", "CTEDARK", fixed)):
            mean = np.mean([each.data for each in frames], axis=0)
            errors = np.sqrt((mean.clip(0) + camera.read_noise**2) / DARKS) / seconds
            self.darks[name] = rates = (mean - flash) / seconds
            flags = np.zeros(self.shape)
            for flag, rate in camera.flagged.items():
                flags[rates > rate] = flag
            write_reference(f"{name}.fits", kind, self.header, {2: (rates, errors, flags)})
        write_reference("fls.fits", "POST FLASH", self.header, {2: (self.flash, 0.02, 0)})
        write_reference("pfl.fits", "PIXEL-TO-PIXEL FLAT", self.header, {2: (self.flat, 3e-3, 0)})
        # calwf3 sets ERR from a nominal bias level, which in a real file is some 5 e- too high.
        nominal = 3.0 if camera is UVIS else 0.0
        write_ccd_table(self.header, camera.gain, camera.read_noise, nominal)
        write_overscan_table(self.header, NX=self.shape[1], NY=self.shape[0])

    def stars(self):
        """Return an image of stars in the far half, and their rows, columns and fluxes."""
        rows, columns = np.mgrid[1050:2030:24, 6 : self.shape[1] - 6 : 10].reshape(2, -1)
        fluxes, image = (
            self.random.choice(FLUXES, len(rows), p=[0.6, 0.3, 0.1]),
            np.zeros(self.shape),
        )
        for j, i, flux in zip(rows, columns, fluxes, strict=True):
            edges = np.arange(-3.5, 4) + self.random.uniform(-0.5, 0.5, (2, 1))
            along, across = np.diff(erf(edges / 1.1)) / 2
            image[j - 3 : j + 4, i - 3 : i + 4] += flux * np.outer(along, across)
        return image, rows, columns, fluxes

    def calibrate(self, light, seconds, flash):
        """Write field_flt.fits; return the pipeline's order, with a corrected `_blv_tmp`."""
        camera, variable = self.camera, VARIABLES[self.camera.instrument]
        hits = 2500.0 * (self.random.random(self.shape) < 2.7e-6 * seconds)
        charge = light * self.flat + self.rates * seconds + flash / 10 * self.flash
        read = self.read_out(charge + gaussian_filter(hits, 0.55), 1)
        header = self.header.copy()
        header.update(EXPTIME=seconds, DARKTIME=seconds, FLASHDUR=flash / 10)
        header.update(DARKCORR="PERFORM", FLATCORR="PERFORM")
        header["FLSHCORR"] = "PERFORM" if flash else "OMIT"
        files = {"DARKFILE": "drk", "DRKCFILE": "dkc", "FLSHFILE": "fls", "PFLTFILE": "pfl"}
        header.update({key: f"{variable}${name}.fits" for key, name in files.items()})
        for old in Path().glob("field_*"):
            old.unlink()
        if camera is WFC:
            write_image("field_blv_tmp.fits", header, {2: (read.data, 0, 0)}, BUNIT="ELECTRONS")
            run("acs2d.e", "field_blv_tmp.fits")
        else:
            chips = {2: (read.data / camera.gain, 0, 0)}
            write_image(
                f"field_{'raw' if flash else 'blv_tmp'}.fits", header, chips, BUNIT="COUNTS"
            )
            if flash:
                run("wf3ccd.e", "field_raw.fits", "field_blv_tmp.fits")
            run("wf32d.e", "field_blv_tmp.fits", "field_flt.fits", "-dark", "-flat")
        read.data = read.data.astype(np.float32)
        return read

    def in_pipelines_order(self, read, seconds, flash, **options):
        """Return the FLC's pixels, as the pipeline makes them of the corrected charge."""
        subtracted = seconds * self.darks["dkc"] + flash / 10 * self.flash
        return (correct_cte(read, **options).data - subtracted) / self.flat

    @staticmethod
    def flt():
        return read_exposure("field_flt.fits").chips[2]


def aperture_sums(image, rows, columns):
    """Return the sums of 5 x 5 pixels above the median of the image's far half."""
    near = np.arange(-2, 3)
    boxes = image[rows[:, None, None] + near[:, None], columns[:, None, None] + near]
    return boxes.sum(axis=(1, 2)) - 25 * np.median(image[1024:])
