"""Calibration from single frames, binned frames and files of several exposures."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import bare, command, scene
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    TrapModel,
    Traps,
    add_cte,
    correct_cte,
    measure_strength,
)
from acscte.calibration import calibrate, stack_darks
from acscte.simulation import simulate_exposure, simulate_readout

pytestmark = pytest.mark.usefixtures("without_pdfs")
CHARGE, LAGS = np.geomspace(5, 1e5, 25), np.arange(1, 50)
TRUE = TrapModel(
    name="true",
    parallel=Traps(
        charge=CHARGE, trap_density=0.7 / (1 + CHARGE / 150) ** 0.6, release_profile=LAGS**-1.2
    ),
    serial=Traps(charge=[1], trap_density=[0.08], release_profile=[0.8, 0.2]),
)
READOUT = Readout(read_noise=4)


def observed(charge, seed=0, readout=READOUT, model=TRUE, **cards):
    random = np.random.default_rng(seed)
    ccd = bare(random.poisson(charge))
    seen = simulate_readout(ccd, model=model, readout=readout, serial=False, seed=seed).data
    return bare(seen + random.normal(0, 4, seen.shape), meta=fits.Header(cards))


@pytest.mark.slow
def test_one_dark_gives_the_traps_in_both_directions():
    dark = simulate_exposure(dark=True, columns=512, exposure_time=1000, model=TRUE).exposure
    result = calibrate(dark)
    model, nodes = result.model, result.tables["parallel-density"]
    assert model.meta["method"] == "symmetry"
    charge = np.geomspace(500, 20000, 6)
    true = TRUE.parallel.cumulative_traps
    assert_allclose(model.parallel.cumulative_traps(charge), true(charge), rtol=0.05)
    profiles = (each.parallel.release_profile[0, :49].cumsum() for each in (model, TRUE))
    assert_allclose(*profiles, atol=0.04)
    assert model.serial.cumulative_traps(3000) == pytest.approx(240, rel=0.15)
    known = nodes[nodes["constrained"]]
    assert len(known) >= 4
    assert (
        abs(known["cumulative_traps"] - true(known["charge"])) < 3 * known["cumulative_traps_error"]
    ).all()
    assert np.isnan(nodes["trap_density_error"][nodes["charge"].value < 200]).all()
    assert result.tables["goodness"]["model_fits"].all()
    assert result.write_report("report").read_text().count("<img") == 6


def test_one_flt_without_warm_pixels_gives_the_traps():
    options = {"columns": 768, "exposure_time": 900, "sky": 60, "warm_fraction": 0}
    frame = simulate_exposure(date="2022-01-01", **options).exposure
    fitted, wfc = calibrate(frame).model.parallel, TrapModel.read("wfc").parallel
    # The sky keeps the traps under 100 e- filled, so no trail shows them.
    found, true = (x.cumulative_traps([100, 1000, 3000, 10000]) for x in (fitted, wfc))
    true *= wfc.time_law.scale("2022-01-01")
    assert_allclose(found[1:] - found[0], true[1:] - true[0], rtol=0.1)


def test_a_fit_that_cannot_describe_the_trails_warns():
    """The store of a frame-transfer CCD adds transfers that the readout does not mention."""
    frame = observed(scene((400, 300)), readout=Readout(parallel_offset=800))
    with pytest.warns(AcscteWarning, match=r"cannot describe the parallel trails.*parallel_offset"):
        result = calibrate(frame, readout=READOUT)
    assert "cannot describe" in result.write_report("report").read_text()
    right = calibrate(frame, readout=Readout(parallel_offset=800, read_noise=4))
    assert right.tables["goodness"]["model_fits"].all()


@pytest.mark.parametrize("method", ["symmetry", "warm-pixels"])
def test_a_strength_states_its_goodness_and_warns_of_a_wrong_shape(method, capsys):
    brief = TRUE.replace(parallel=TRUE.parallel.replace(release_profile=[4, 1]))
    observed(scene((1500, 200), share=0.005), model=brief).write("a.fits")
    brief.write("brief.ecsv")
    flags = ["--strength-only", "--method", method, "--readout", "read_noise=4", "--date", 56000]
    assert command("calibrate", "a.fits", *flags, "--model", "brief.ecsv", "-o", "a.ecsv") == 0
    right = capsys.readouterr()
    assert command("calibrate", "a.fits", *flags) == 0
    wrong = capsys.readouterr()
    assert "reduced chi-squared" in right.out
    assert "cannot describe" not in right.out + right.err
    assert "'wfc' cannot describe these trails at any strength" in wrong.err


def test_a_register_on_the_wrong_side_is_named():
    frame = observed(scene((600, 200)), readout=Readout(register="top", parallel_offset=1000))
    with pytest.raises(AcscteError, match=r"point toward the register.*other side"):
        calibrate(frame, readout=Readout(parallel_offset=1000))


def test_frames_of_stars_are_not_stacked_as_darks():
    stars = 20 + 5 * gaussian_filter(scene((1500, 200), 0, share=0.004), 0.8)
    frames = [observed(stars + scene(stars.shape, 0, 1, share=0.002), n) for n in range(3)]
    options = {"readout": READOUT, "strength_only": True, "model": TRUE}
    result = calibrate(frames, **options)
    assert result.model.meta["method"] == "symmetry"
    assert result.tables["strength"]["strength"][0] == pytest.approx(1, abs=0.06)
    darks = [observed(scene(stars.shape, 5, share=0.004), n) for n in range(3)]
    assert calibrate(darks, **options).model.meta["method"] == "warm-pixels"
    assert calibrate(darks, method="symmetry", **options).model.meta["method"] == "symmetry"
    with pytest.raises(AcscteError, match=r"1 frame\(s\).*method='symmetry'"):
        calibrate(darks[0], method="warm-pixels", readout=READOUT)


@pytest.mark.parametrize(
    "cards", [{"BINAXIS1": 2}, {"LTM1_1": 0.5}, {"XBINNING": 2, "YBINNING": 1}, {"CCDSUM": "2 1"}]
)
def test_a_binned_model_corrects_only_frames_binned_alike(cards):
    model, options = TRUE.replace(binning=(2, 1)), {"readout": READOUT}
    true = bare(scene((300, 20)), meta=cards)
    fixed = correct_cte(add_cte(true, model=model, **options), model=model, read_noise=0, **options)
    assert_allclose(fixed.data, true.data, atol=1)
    with pytest.raises(AcscteError, match=r"is not binned, and the model .* binned 2 x 1"):
        correct_cte(bare(true.data), model=model, **options)
    with pytest.raises(AcscteError, match=r"is binned 2 x 1, and the model .* not binned"):
        correct_cte(true, model=TRUE.replace(binning=(1, 1)), **options)
    with pytest.raises(AcscteError, match="cannot record that a model is binned"):
        model.write("a_cte.fits")


def test_a_calibration_records_the_binning_and_does_not_mix_it():
    frame = observed(scene((900, 150)), BINAXIS1=2)
    calibrate(frame, readout=READOUT).model.write("binned.ecsv")
    assert TrapModel.read("binned.ecsv").binning == (2, 1)
    with pytest.raises(AcscteError, match="Its binning is 1 x 1, and that of frame 1 is 2 x 1"):
        calibrate([frame, bare(frame.data)], readout=READOUT)
    with pytest.raises(AcscteError, match="is binned 2 x 1, and the model 'wfc'"):
        calibrate(frame, readout=READOUT, date=56000, strength_only=True)


def test_each_exposure_in_a_file_is_a_frame():
    def file(name, level):
        hdus = fits.HDUList([fits.PrimaryHDU(header=fits.Header({"CRSPLIT": 3}))])
        for n in range(3):
            pixels = np.pad(np.full((20, 20), level + 1.0 * n), ((0, 0), (4, 0))) + 1000
            hdus.append(fits.ImageHDU(pixels, fits.Header({"BUNIT": "COUNTS"}), "SCI", ver=n + 1))
        hdus.writeto(name)
        return name

    readout = Readout(section="[5:24,*]", prescan="[1:4,*]", gain=1)
    stack, _ = stack_darks(file("dark.fits", 30), bias=file("bias.fits", -1), readout=readout)
    assert (list(stack), stack[1].meta["CTESTACK"]) == ([1], 3)
    assert_allclose(stack[1].data[:, 4:], 31, atol=1e-3)


def test_an_flt_gives_the_strength_that_measure_strength_does():
    made = simulate_exposure(columns=128, strength=1.3, pipeline=True)
    made.write_references("files")
    for references in (None, "files"):
        fitted = calibrate(made.exposure, strength_only=True, references=references)
        measured = measure_strength(made.exposure, references=references)
        assert fitted.tables["strength"]["strength"][0] == pytest.approx(measured.value, rel=1e-3)
