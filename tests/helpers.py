"""Images and files for the tests, built without acscte's own simulator."""

from fnmatch import fnmatch

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from acscte import Readout, correct_cte, read_exposure
from acscte.cli import main

OCTOBER_2009, INSTALLED, YEAR_2025 = 55105.0, 52334.86, 60676.0
GAINS = dict(zip("ABCD", (2.02, 1.886, 2.017, 2.011), strict=True))
NOISES = dict(zip("ABCD", (4.57, 3.91, 4.25, 4.04), strict=True))
BIAS = dict(zip("ABCD", (4100, 4000, 4400, 4600), strict=True))
QUICK_SUITE = ["validate", "suite", "--quick"]


def scene(shape, sky=30.0, seed=0, noise=0.0, share=0.01):
    """Return flat sky with warm pixels of 100 to 20,000 electrons."""
    random = np.random.default_rng(seed)
    warm = (random.random(shape) < share) * 10 ** random.uniform(2, 4.3, shape)
    return (sky + warm + noise * random.standard_normal(shape)).astype(np.float32)


def bare(array, unit="electron", **attributes):
    return CCDData(array, unit=unit, **attributes)


def far(rows, date=OCTOBER_2009, **options):
    """Return the options for an image that ends at the top of a chip."""
    readout = Readout(parallel_offset=2048 - rows, read_noise=4.0)
    return {"readout": readout, "date": date, **options}


def hdulist(chips, origin=(0, 0), unit="ELECTRONS", science=None, **cards):
    """Return an FLT of the given {CCDCHIP: pixels}; ``origin`` is -LTV."""
    primary = fits.PrimaryHDU()
    primary.header.update(
        INSTRUME="ACS", DETECTOR="WFC", EXPSTART=OCTOBER_2009, CCDAMP="ABCD", CCDGAIN=2.0
    )
    for name in "ABCD":
        primary.header[f"ATODGN{name}"] = GAINS[name]
        primary.header[f"READNSE{name}"] = NOISES[name]
    primary.header.update(cards)
    hdus = fits.HDUList([primary])
    for version, (chip, pixels) in enumerate(chips.items(), 1):
        header = fits.Header({"CCDCHIP": chip, "BUNIT": unit})
        for axis, kind in ((1, "RA---TAN"), (2, "DEC--TAN")):
            header[f"LTV{axis}"] = -float(origin[axis - 1])
            header[f"CTYPE{axis}"] = kind
            header[f"CRPIX{axis}"] = 1000.0 - origin[axis - 1]
            header[f"CRVAL{axis}"] = 10.0 + chip / 30
            header[f"CD{axis}_{axis}"] = 1.4e-5
        header.update(science or {})
        errors = np.full(pixels.shape, 7, np.float32)
        flags = (pixels > 5000).astype(np.int16) * 16
        for name, array in (("SCI", pixels), ("ERR", errors), ("DQ", flags)):
            hdus.append(fits.ImageHDU(array, header, name, ver=version))
    return hdus


def small_flt(**cards):
    """Return the far end of a few columns of amplifier C."""
    return hdulist({2: scene((96, 40), noise=5)}, origin=(1900, 1952), **cards)


def chip(pixels, number=2, origin=(0, 0), **cards):
    return read_exposure(hdulist({number: pixels}, origin, **cards)).chips[number]


def raw_hdulist(counts, number=2, origin=(-24, 0), amplifiers="ABCD", **cards):
    """Return a raw file: ``counts`` on the bias, with null ERR and DQ and zero gains."""
    left, right = "CD" if number == 2 else "AB"
    is_left = origin[0] + np.arange(counts.shape[1]) < 2048
    is_left = is_left if amplifiers == "ABCD" else np.full(len(is_left), left in amplifiers)
    pixels = np.round(counts + np.where(is_left, BIAS[left], BIAS[right])).astype(np.uint16)
    zeros = {f"{card}{name}": 0.0 for card in ("ATODGN", "READNSE") for name in "ABCD"}
    cards = {"BLEVCORR": "PERFORM", "CCDAMP": amplifiers, **zeros, **cards}
    hdus = hdulist({number: pixels}, origin, "COUNTS", **cards)
    for hdu in hdus[2:]:
        hdu.data = None
        hdu.header.update(NPIX1=counts.shape[1], NPIX2=len(counts), PIXVALUE=0)
    return hdus


def corrected(source, **options):
    """Return the corrected pixels of a file's first chip."""
    return correct_cte(next(iter(read_exposure(source).chips.values())), **options).data


def command(*arguments):
    return main([str(argument) for argument in arguments])


def cards_but(header, *patterns):
    """Return a header's cards as text, without blanks and those that match."""
    return [
        card.image
        for card in header.cards
        if card.image.strip() and not any(fnmatch(card.keyword, p) for p in patterns)
    ]
