"""The test of a short against a deep exposure, for spectra."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from helpers import command

from acscte import AcscteError
from acscte._core.errors import CannotJudgeError
from acscte.simulation import simulate_readout
from acscte.validation import validate_short_deep

CARDS = {"INSTRUME": "STIS", "DETECTOR": "CCD", "CCDAMP": "D", "OBSTYPE": "SPECTROSCOPIC"}
CARDS |= {"LTV1": 0.0, "LTV2": -100.0, "EXPSTART": 55800.0, "READNSE": 5.6, "OPT_ELEM": "G430L"}


def spectrum(seconds, seed, middle=60.3, width=0.9, **cards):
    """Return a tilted spectrum of 30 to 3,000 e- a second in a column, read out trap by trap."""
    random, (y, x) = np.random.default_rng(seed), np.indices((128, 1024))
    profile = np.exp(-0.5 * ((y - middle - 0.003 * x) / width) ** 2)
    light = seconds * np.geomspace(30, 3000, 1024) * profile / profile.sum(axis=0)
    charge = random.poisson(light + 5) + 2000 * (random.random(light.shape) < 2e-4)
    header = fits.Header(CARDS | {"EXPTIME": seconds} | cards)
    ccd = simulate_readout(CCDData(charge, unit="electron", meta=header), seed=seed)
    ccd.data += random.normal(0, 5.6, ccd.shape)
    return ccd


@pytest.fixture(scope="module")
def exposures():
    return [spectrum(1, seed) for seed in (1, 2)], spectrum(40, 0)


def losses(table):
    return table[(table["quantity"] == "loss") & (table["flux"].value > 150)]


def test_the_right_model_restores_the_flux_and_leaves_no_trail(exposures):
    table = validate_short_deep(*exposures)
    assert table.meta["verdict"] == "pass"
    assert (losses(table)["before"] > 0.05).all()
    assert np.abs(losses(table)["after"]).max() < 0.03
    trails = table[(table["quantity"] == "trail") & (table["flux"].value > 300)]
    assert (trails["before"] > 0.03).all()
    assert np.abs(trails["after"]).max() < 0.025
    assert set(table["verdict"][table["flux"].value < 150]) == {"reported"}
    assert len(table.plot().axes) == 2


@pytest.mark.parametrize(("strength", "sign"), [(0.4, 1), (1.7, -1)])
def test_a_wrong_strength_fails(exposures, strength, sign):
    table = validate_short_deep(*exposures, strength=strength)
    assert table.meta["verdict"] == "fail"
    assert (sign * losses(table)["after"] > 0.02).all()


def test_a_dither_along_the_slit_is_followed(exposures):
    table = validate_short_deep(spectrum(1, 3, middle=66.3), exposures[1])
    assert np.abs(losses(table)["after"]).max() < 0.04


def test_what_cannot_be_compared(exposures):
    (short, _), deep = exposures
    for first, second, message in (
        (deep, short, "no shorter"),
        (spectrum(1, 1, OPT_ELEM="G750L"), deep, "differ in their grating.*G750L"),
        (short[:, :500], deep, "differ in their size"),
        ([short, short], deep, "have the same pixels"),
        (short, spectrum(40, 0, width=20), "no spectrum of a point source"),
        (short, spectrum(40, 0, middle=10), "too near the edge"),
        (spectrum(1, 1, EXPTIME=0), deep, "no EXPTIME"),
    ):
        with pytest.raises(CannotJudgeError, match=message):
            validate_short_deep(first, second)
    with pytest.raises(AcscteError, match="These are spectra"):
        validate_short_deep(short, deep, photometry="forward")
    with pytest.raises(AcscteError, match="give one short exposure and not 2"):
        validate_short_deep([short, short], spectrum(40, 0, OBSTYPE="IMAGING"))


@pytest.mark.parametrize("visit", ["obri05", "od9m99"])
def test_real_stis_spectra_get_most_of_their_loss_back(data, visit):
    *shorts, deep = (data / f"frames/{visit}0{n}0_flt.fits.gz" for n in (3, 5, 7, 1))
    assert command("validate", "short-deep", *shorts, deep, "-o", "out") in (0, 1, 2)
    table = losses(Table.read("out/short-deep.ecsv"))
    assert len(table)
    assert (table["before"] > 0.1).all()
    assert (np.abs(table["after"]) < 0.25 * table["before"]).all()
