"""One strength from several exposures, and from little data."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from helpers import command

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    correct_cte,
    inspect_exposure,
    measure_strength,
)
from acscte.simulation import make_field, simulate_exposure


def weak(seed, strength=1.3, **options):
    settings = {"columns": 24, "date": "2018-01-01", "exposure_time": 300, "sky": 50} | options
    field = make_field(stars=0, galaxies=0)
    return simulate_exposure(
        field, strength=strength, warm_fraction=0, seed=seed, detector_seed=seed, **settings
    ).exposure


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("visit")
    for seed in range(8):
        weak(seed).write(folder / f"{seed}_flt.fits")
    return folder


def test_together_they_give_what_none_gives_alone(visit):
    joint = measure_strength(visit)
    each = joint.exposures
    assert each["exposure"].tolist() == [f"{n}_flt.fits" for n in range(8)]
    assert joint.error < 0.65 * each["strength_error"].min()
    assert joint.is_precise
    assert joint.value == pytest.approx(1.3, abs=2.5 * joint.error)
    assert each["strength"][3] == measure_strength(visit / "3_flt.fits").value
    assert measure_strength(sorted(visit.glob("*_flt.fits"))) == joint


def test_exposures_with_too_few_sources_still_count():
    joint = measure_strength([weak(seed, columns=8, exposure_time=100) for seed in range(20)])
    assert np.isnan(joint.exposures["strength"]).mean() > 0.7
    assert joint.value == pytest.approx(1.3, abs=2.5 * joint.error)
    assert joint.error < 0.2


def test_the_warning_for_a_weak_exposure_points_to_several():
    with pytest.warns(AcscteWarning, match="several exposures.*acscte inspect FOLDER"):
        correct_cte(weak(0, columns=8).chips[2], strength="auto")


@pytest.mark.slow
def test_the_command_inspects_a_folder(visit, capsys):
    assert command("inspect", visit, "-o", "wrong") == 1
    printed = capsys.readouterr().out
    assert "7_flt.fits" in printed
    assert "Together the exposures show a strength of 1." in printed
    assert "--strength 1." in printed
    assert Path("wrong/strengths.ecsv").exists()
    assert command("correct", visit, "--strength", 1.3, "-o", "fixed") == 0
    assert command("inspect", visit, "--strength", "auto", "--against", "fixed", "-o", "ok") != 1
    assert "The other correction, of 8 files" in capsys.readouterr().out


def test_exposures_that_do_not_belong_together(visit):
    with pytest.raises(AcscteError, match=r"exposure 2 is from WFC3/UVIS, and 0_flt\.fits"):
        measure_strength([visit / "0_flt.fits", weak(0, model="uvis")])
    with pytest.raises(AcscteError, match="No exposures"):
        measure_strength([])
    with pytest.raises(AcscteError, match="8 exposures and 1 other"):
        inspect_exposure(visit, against=visit / "0_flt.fits")
    deep = {"columns": 96, "exposure_time": 1200}
    with pytest.warns(AcscteWarning, match=r"strength 1\.\d+: exposure 3 has [\d.]+ \+- [\d.]+\. "):
        measure_strength([weak(0, **deep), weak(1, **deep), weak(2, 0.9, **deep)])
    with pytest.raises(AcscteError, match="would count twice"):
        measure_strength([visit, visit / "3_flt.fits"])


def test_errors_that_cancel_get_no_pass():
    exposures = [weak(n, x, columns=192, exposure_time=1200) for n, x in enumerate((0.7, 1.25))]
    with pytest.warns(AcscteWarning, match="do not share the strength"):
        inspection = inspect_exposure(exposures)
    assert inspection.verdict != "pass"
    assert "exposure 1 has 0." in inspection.summary[0]


def test_corrected_and_uncorrected_exposures_are_not_mixed():
    plain = weak(0).chips[2]
    with pytest.raises(AcscteError, match="exposure 2 is already corrected, and exposure 1 is not"):
        measure_strength([plain, correct_cte(plain)])


def test_a_strength_belongs_to_its_model(visit):
    strength, ccd = measure_strength(visit, model="wfc-0.2"), weak(0).chips[2]
    assert correct_cte(ccd, strength=strength, model="wfc-0.2").meta["CTEPSTRN"] == strength.value
    with pytest.warns(AcscteWarning, match=r"measured with the model 'wfc-0\.2'"):
        correct_cte(ccd, strength=strength)


def test_a_doubt_names_its_exposure():
    altered = weak(1).chips[2]
    altered.data = altered.data - 50
    with pytest.warns(AcscteWarning, match="sky seems"):
        inspection = inspect_exposure([weak(0), altered], strength=1.3)
    assert "exposure 2: A sky seems" in inspection.summary[0]


def test_readout_cosmic_rays_neither_raise_the_strength_nor_fail_the_model():
    options = {"columns": 512, "date": "2024-01-01", "exposure_time": 10, "sky": 20}
    inspection = inspect_exposure([weak(seed, 1, **options) for seed in (0, 1)])
    assert inspection.verdict != "fail"
    assert 1 - 2.5 * inspection.strength.error < inspection.strength.value < 1.1


def test_the_figure_shows_what_a_right_correction_leaves_of_readout_cosmic_rays():
    options = {"columns": 512, "date": "2024-01-01", "exposure_time": 10, "sky": 20}
    exposures = [weak(seed, 1, **options) for seed in (0, 1)]
    inspection = inspect_exposure(exposures, readout_cosmic_rays="none")
    after, expected = (inspection.trails[name].value.sum() for name in ("after", "expected"))
    assert after < -0.2 * inspection.trails["before"].value.sum()
    assert expected == pytest.approx(after, rel=0.3)
    assert "if right" in [line.get_label() for ax in inspection.plot().axes for line in ax.lines]


def test_either_half_of_the_real_cutout_gives_a_strength_for_the_other(data):
    image = (fits.getdata(data / "frames/wfc-trailed-cutout.fits") - 35.4) * 2 + 40
    # Its date and row are unknown, and the strength takes up the difference.
    options = {
        "readout": Readout(parallel_offset=1800, read_noise=4),
        "date": 57754,
        "serial": False,
    }
    halves = [CCDData(part, unit="electron") for part in (image[:, :95], image[:, 95:])]
    for fitted, other in (halves, halves[::-1]):
        strength = measure_strength(fitted, **options)
        assert strength.is_precise
        fixed = correct_cte(other, strength=strength, readout_cosmic_rays="none", **options)
        rows, columns = np.nonzero(fixed.data[12:-12] > 400)
        lags = np.arange(2, 12)[:, None]

        def trail(pixels, rows=rows + 12, columns=columns, lags=lags):
            capped = np.minimum(pixels, 200)
            return np.median(
                (capped[rows + lags, columns] - capped[rows - lags, columns]).sum(axis=0)
            )

        assert abs(trail(fixed.data)) < 0.2 * trail(other.data)
