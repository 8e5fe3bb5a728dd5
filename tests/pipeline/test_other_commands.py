"""Every command finds the charge of a pipeline's FLT in the same way."""

from contextlib import suppress
from copy import deepcopy

import numpy as np
import pytest
from astropy.io import fits
from helpers import command

from acscte import AcscteError, AcscteWarning, correct_cte, inspect_exposure, measure_strength
from acscte.photometry import fit_stars, inject_sources
from acscte.psf._built_in import built_in_psf
from acscte.simulation import make_field, simulate_exposure
from acscte.validation import validate_trails


@pytest.mark.parametrize("way", ["err", "header"])
def test_the_strength_and_the_inspection(simulated, folder, way, monkeypatch):
    monkeypatch.setenv("jref", str(folder))
    inspection = inspect_exposure(simulated[0].exposure, references=way)
    assert inspection.verdict == "pass"
    assert inspection.strength.value == pytest.approx(1, abs=0.05)
    assert "undone first" in inspection.summary[-1]


def test_the_files_give_the_strength_its_warm_pixels(simulated, folder):
    with_files, without = (
        measure_strength(simulated[0].exposure, references=way) for way in (folder, "err")
    )
    assert with_files.sources > 1.3 * without.sources
    assert with_files.error < without.error
    fixed = correct_cte(simulated[0].exposure.chips[2], references=folder)
    assert abs(measure_strength(fixed, references=folder).value) < 0.15


def test_the_trails_of_subtracted_warm_pixels_are_validated_with_the_files(simulated, folder):
    exposure = simulated[0].exposure
    assert validate_trails(exposure, references=folder).meta["verdict"] == "pass"
    assert validate_trails(exposure, references=folder, strength=0.6).meta["verdict"] == "fail"
    with pytest.warns(AcscteWarning, match="give the reference files"), suppress(AcscteError):
        validate_trails(exposure)


@pytest.fixture(scope="module")
def scaled():
    """Return UVIS's chip 2 as calwf3 leaves it at 220 nm, its stars, and their fluxes in it."""
    field = make_field(columns=96, stars=500, galaxies=0, rates=(5, 30))
    options = {"model": "uvis", "date": "2020-01-01", "exposure_time": 300, "cosmic_rays": 0}
    made = simulate_exposure(field, columns=96, pipeline=True, sky=10, flash=12, **options)
    ccd, truth = made.exposure.chips[2], made.truth
    ccd.data *= 0.6
    ccd.uncertainty.array *= 0.6
    ccd.meta.update(FLUXCORR="COMPLETE", PHTRATIO=0.6)
    stars = truth[(truth["kind"] == "star") & (truth["chip"] == 2)]
    return ccd, stars["x", "y"], 0.6 * stars["flux"].value


@pytest.mark.parametrize("way", ["err", "mean"])
def test_fitted_fluxes_are_in_the_electrons_of_the_file(scaled, way):
    ccd, stars, fluxes = scaled
    table = fit_stars(ccd, stars, psf=built_in_psf(), fixed_positions=True, references=way)
    far = stars["y"] > 1024
    ratios, pulls = table["flux_fit"].value / fluxes, (table["flux_fit"].value - fluxes)
    assert np.nanmedian(ratios[far]) == pytest.approx(1, abs=0.012)
    assert 1.48 * np.nanmedian(np.abs(pulls / table["flux_err"].value)) == pytest.approx(1, abs=0.2)
    assert np.nanmedian(table["local_bkg"].value) == pytest.approx(6, abs=0.5)


def test_injected_stars_come_back_and_leave_err_as_a_pipeline_would(scaled):
    ccd, scene = deepcopy(scaled[0]), np.zeros(scaled[0].shape)
    near = np.arange(-3, 4)
    star = np.exp(-(near**2 + near[:, None] ** 2) / 1.5)
    for j in range(1100, 2000, 40):
        for i in range(8, 90, 12):
            scene[j - 3 : j + 4, i - 3 : i + 4] = 3000 * star / star.sum()
    injected = inject_sources(ccd, scene, seed=1)
    assert (injected.data - ccd.data)[scene > 0].sum() < 0.93 * scene.sum()
    fixed = correct_cte(injected)
    assert fixed.meta["CTEREFS"] == "ERR"
    back = (fixed.data - correct_cte(ccd).data)[scene > 0].sum()
    assert back == pytest.approx(scene.sum(), rel=0.015)
    added = injected.uncertainty.array**2 - ccd.uncertainty.array**2
    assert np.median((added / (injected.data - ccd.data + 1e-9))[scene > 50]) == pytest.approx(
        0.6, rel=0.06
    )


def test_the_simulated_flt_follows_the_pipelines_formulae(simulated, flt, folder):
    dark, flash, flat = (
        fits.getdata(folder / flt.meta[key].removeprefix("jref$"))
        for key in ("DARKFILE", "FLSHFILE", "PFLTFILE")
    )
    charge = flt.data * flat + 500 * dark + flt.meta["FLASHDUR"] * flash
    rest = (flt.uncertainty.array * flat) ** 2 - charge - flt.meta["READNSEC"] ** 2
    assert 0 < np.percentile(rest, 1) < np.percentile(rest, 95) < 5  # The references' variance.
    assert flt.meta["MEANDARK"] == pytest.approx(500 * dark[flt.flags == 0].mean(), rel=1e-3)
    j, i = np.nonzero(dark[1024:-1] > 1)
    assert np.median(dark[1025 + j, i] - dark[1023 + j, i]) > 0.02  # The superdark has trails.
    assert np.median(flt.data - simulated[0].scene[2].data) == pytest.approx(0, abs=1)


def test_the_command_simulates_and_writes_the_references():
    assert (
        command("simulate", "--pipeline", "--flash", 5, "--columns", 16, "-o", "in/a_flt.fits") == 0
    )
    assert command("correct", "in", "--references", "in") == 0
    assert fits.getval("in/a_flc.fits", "CTEREFS") == "FILES"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flash": 5}, "needs pipeline"),
        ({"flash": 5, "pipeline": True, "model": "stis"}, "no post"),
    ],
)
def test_a_flash_that_cannot_be_simulated(options, message):
    with pytest.raises(AcscteError, match=message):
        simulate_exposure(columns=4, **options)
