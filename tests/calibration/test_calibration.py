"""Calibration, on darks from the independent simulator."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable
from helpers import GAINS, bare, command, hdulist, raw_hdulist, scene
from numpy.testing import assert_allclose, assert_array_equal

from acscte import AcscteError, AcscteWarning, Readout, TrapModel, Traps, add_cte, read_exposure
from acscte.calibration import (
    calibrate,
    find_warm_pixels,
    fit_strength,
    measure_column_scatter,
    measure_trails,
    stack_darks,
)
from acscte.simulation import simulate_exposure, simulate_readout

pytestmark = pytest.mark.usefixtures("without_pdfs")
CHARGE, LAGS = np.geomspace(5, 1e5, 25), np.arange(1, 50)
UNLIKE_WFC = TrapModel(
    name="unlike",
    parallel=Traps(
        charge=CHARGE, trap_density=0.7 / (1 + CHARGE / 150) ** 0.6, release_profile=LAGS**-1.2
    ),
    serial=Traps(charge=[1], trap_density=[0.08], release_profile=[0.8, 0.2]),
)


def darks(count, columns=64, **options):
    settings = {"dark": True, "columns": columns, "exposure_time": 1000} | options
    return [simulate_exposure(seed=n, **settings).exposure for n in range(count)]


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("darks")
    for name, count, seconds in (("dark", 5, 1000), ("bias", 2, 0)):
        for n, frame in enumerate(
            darks(count, 400, model=UNLIKE_WFC, kind="raw", exposure_time=seconds)
        ):
            frame.write(folder / f"{name}{n}_raw.fits")
    files = [*folder.glob("dark*"), "--bias", *folder.glob("bias*")]
    assert command("calibrate", *files, "-o", folder / "mine.ecsv") == 0
    return folder, TrapModel.read(folder / "mine.ecsv")


@pytest.mark.parametrize(
    ("shape", "limit_at_100"),
    [
        ("power law, two exponentials", 0.06),
        pytest.param("flat core, power-law release", 0.05, marks=pytest.mark.slow),
        pytest.param("dense, one exponential", 0.07, marks=pytest.mark.slow),
        pytest.param("shallow, slow", 0.06, marks=pytest.mark.slow),
    ],
)
def test_each_trap_shape_is_recovered_within_5_percent_from_300_electrons(shape, limit_at_100):
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "calibration_recovery.py"))
    errors, misses = script["recover"](shape)
    assert abs(errors[0]) < limit_at_100
    assert np.abs(errors[1:]).max() < 0.05
    assert np.median(misses) < 2


def test_the_command_recovers_the_trap_count_from_raw_darks(calibrated):
    charge = np.geomspace(100, 30000, 12)
    fitted = calibrated[1].traps("parallel", "C").cumulative_traps(charge)
    assert_allclose(fitted, UNLIKE_WFC.parallel.cumulative_traps(charge), rtol=0.05)


def test_the_truth_lies_within_the_errors_and_unseen_nodes_are_marked(calibrated):
    nodes = QTable(calibrated[1].meta["parallel-density"])
    misses = (
        nodes["cumulative_traps"] - UNLIKE_WFC.parallel.cumulative_traps(nodes["charge"])
    ) / nodes["cumulative_traps_error"]
    assert np.abs(misses[nodes["constrained"]]).max() < 3
    assert not nodes["constrained"][nodes["charge"] < 20].any()
    assert np.isnan(nodes["trap_density_error"][~nodes["constrained"]]).all()
    assert nodes["constrained"][(nodes["charge"] > 99) & (nodes["charge"] < 1e4)].all()


def test_the_profiles_and_the_serial_traps_are_recovered(calibrated):
    model = calibrated[1]
    fitted = model.traps("parallel", "C").release_profile[-1, :49].cumsum()
    assert_allclose(fitted, UNLIKE_WFC.parallel.release_profile[0].cumsum(), atol=0.04)
    assert model.serial.cumulative_traps(3000) == pytest.approx(240, rel=0.15)
    assert model.serial.release_profile[0, 0] == pytest.approx(0.8, abs=0.1)


def test_the_model_names_its_origin_works_at_once_and_has_a_report(calibrated):
    folder, model = calibrated
    assert sorted(model.meta["frames"]) == [f"dark{n}_raw.fits" for n in range(5)]
    assert (
        model.meta["date"],
        model.parallel and model.traps("parallel", "C").time_law.scale(55105),
    ) == ("2009-10-01", 1)
    assert (
        command("correct", folder / "dark0_raw.fits", "--model", folder / "mine.ecsv", "-o", ".")
        == 0
    )
    page = (folder / "mine-report" / "report.html").read_text()
    assert "follow their brightest pixel" in page
    assert page.count("<img") == 8


def test_the_stack_drops_cosmic_rays_scales_times_and_maps_peaks():
    frames = [
        read_exposure(hdulist({2: scene((90, 30), 10, n, 3, 0)}, EXPTIME=1000)) for n in range(9)
    ]
    for n, frame in enumerate(frames):
        frame.chips[2].data[5, 20] += 500
        frame.chips[2].data[60, n] += 3000
    frames[8].chips[2].meta["EXPTIME"] = 1100
    frames[8].chips[2].data *= 1.1
    with pytest.warns(AcscteWarning, match="from 1000 to 1100 s"):
        stack, peaks = stack_darks(frames)
    expected = np.full((90, 30), 10)
    expected[5, 20] = 510
    assert_allclose(stack[2].data, expected, atol=4.5)
    assert_array_equal(np.argwhere(peaks[2].data > 6), [[5, 20]])
    frames[0].chips[2].meta["EXPTIME"] = 500
    with pytest.warns(AcscteWarning, match="exposure times run from 500 to 1100"):
        stack_darks(frames)


@pytest.mark.parametrize("detector", ["wfc", "other"])
@pytest.mark.parametrize("has_prescan", [True, False])
def test_bias_frames_are_stacked_with_or_without_a_prescan(detector, has_prescan):
    structure = np.indices((60, 50)).sum(axis=0) % 7
    options = {"gain": GAINS["C"]}
    if detector == "other":
        sections = {"section": "[25:74,*]", "prescan": "[1:24,*]"} if has_prescan else {}
        options["readout"] = Readout(**sections)

    def raw(counts):
        counts = np.pad(counts, ((0, 0), (24 * has_prescan, 0)))
        if detector == "other":
            return bare((counts + 2000).astype("u2"), "adu")
        return read_exposure(raw_hdulist(counts, origin=(-24 if has_prescan else 100, 0)))

    biases = [raw(structure) for _ in range(3)]
    stack, _ = stack_darks([raw(structure + 30) for _ in range(3)], bias=biases, **options)
    assert_allclose(next(iter(stack.values())).data[:, -50:], 30 * GAINS["C"], atol=0.01)


def test_bias_frames_with_and_without_their_level_are_not_mixed():
    raw, levelled = bare(np.full((9, 9), 2000, "u2"), "adu"), bare(np.zeros((9, 9)), "adu")
    levelled.meta["BLEVCORR"] = "COMPLETE"
    with pytest.raises(AcscteError, match="bias level is gone, and that of frame 1 is still in"):
        stack_darks([raw] * 3, bias=[raw, levelled], readout=Readout(gain=2))


@pytest.mark.parametrize(("direction", "step"), [("parallel", (-1, 0)), ("serial", (0, 1))])
def test_trails_are_measured_behind_the_pixel_and_above_the_stripes(direction, step):
    image = np.random.default_rng(0).normal(20, 1, (900, 1)) + np.zeros((900, 900))
    image[np.arange(300, 850, 7), np.arange(100, 650, 7)] += 5000
    image += 40 * np.roll(image > 1000, step, (0, 1))
    ccd, readout = bare(image), Readout(register="top")
    trails = measure_trails(
        ccd, find_warm_pixels(ccd, readout=readout), direction=direction, readout=readout
    )
    assert_allclose(trails["trail"].value, 40 * (trails["lag"] == 1), atol=0.05)


def test_missing_columns_do_not_lower_the_sky():
    image = np.random.default_rng(0).normal(20, 5, (900, 900))
    image[10:800:40, 8:-8:15] += 5000
    image[:, ::9] = np.nan
    ccd, readout = bare(image), Readout()
    trails = measure_trails(ccd, find_warm_pixels(ccd, readout=readout), readout=readout)
    trails = trails[trails["lag"] < 30]  # Short of the next warm pixel.
    weights = trails["trail_error"].value ** -2
    mean = np.average(trails["trail"].value, weights=weights)
    assert abs(mean) < 4 * weights.sum() ** -0.5


@pytest.mark.slow
@pytest.mark.parametrize(("date", "strength"), [("2009-10-01", 0.7), ("2024-01-01", 1.2)])
def test_the_strength_from_one_science_frame_is_right_within_5_percent(date, strength):
    frame = simulate_exposure(columns=512, date=date, exposure_time=800, sky=70, strength=strength)
    frame.exposure.write("a_flt.fits")
    assert (
        command(
            "calibrate",
            "a_flt.fits",
            "--strength-only",
            "--method",
            "warm-pixels",
            "-o",
            "mine.ecsv",
        )
        == 0
    )
    fitted, wfc = (TrapModel.read(m).parallel.cumulative_traps(1e4) for m in ("mine.ecsv", "wfc"))
    assert fitted / wfc == pytest.approx(strength, rel=0.05)


def test_darks_of_several_dates_give_the_time_law():
    frames = darks(3, 128, date=55000, strength=1.3) + darks(3, 128, date=59000, strength=0.8)
    law = calibrate(frames, strength_only=True).model.parallel.time_law
    wfc = TrapModel.read("wfc").parallel.time_law
    assert_allclose(
        [law.scale(55000), law.scale(59000)],
        [1.3 * wfc.scale(55000), 0.8 * wfc.scale(59000)],
        rtol=0.05,
    )


def test_a_warning_is_shown_once_and_a_log_gets_no_bars(capsys):
    darks(1, 128, kind="raw")[0].write("a_raw.fits")
    assert command("calibrate", "a_raw.fits", "--strength-only", "-o", "new/a.ecsv") == 0
    log = capsys.readouterr().err
    assert (log.count("Only the prescan"), log.count("Reading"), log.count("%|")) == (1, 1, 0)


def test_close_dates_keep_the_known_growth():
    frames = darks(3, 128, date=58000, strength=0.8) + darks(3, 128, date=58070, strength=0.8)
    result, wfc = calibrate(frames, strength_only=True, threads=1), TrapModel.read("wfc").parallel
    assert "too close" in result.notes[0]
    assert result.model.parallel.time_law == wfc.time_law
    assert_allclose(result.model.parallel.trap_density, 0.8 * wfc.trap_density, rtol=0.05)


def test_frames_of_unlike_length_are_fitted_one_by_one():
    frames = [darks(1, 128, exposure_time=seconds)[0] for seconds in (1000, 350, 360)]
    (row,) = calibrate(frames, strength_only=True).tables["strength"]
    assert row["strength"] == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore:The header lacks MEANDARK")
def test_a_subtracted_dark_is_warned_of():
    with pytest.warns(AcscteWarning, match="Use the raw file"):
        find_warm_pixels(read_exposure(hdulist({2: scene((99, 40))}, DARKCORR="COMPLETE")))


def test_a_bias_frame_among_the_darks_is_refused():
    with pytest.raises(AcscteError, match="frame 4: It is a bias frame"):
        calibrate(darks(3, 16) + darks(1, 16, exposure_time=0))


def test_another_ccd_with_uneven_columns():
    random = np.random.default_rng(0)
    scales = random.uniform(0.6, 1.4, 150)
    uneven = TrapModel(name="uneven", parallel=UNLIKE_WFC.parallel.replace(column_scale=scales))
    readout = Readout(
        register="left", amplifier="bottom", parallel_offset=900, gain=1, read_noise=4
    )
    dark = scene((150, 1000), sky=3, share=0.015)
    frames = [
        bare(
            simulate_readout(bare(random.poisson(dark)), model=uneven, readout=readout, seed=n).data
            + random.normal(0, 4, dark.shape),
            "adu",
        )
        for n in range(4)
    ]
    result = calibrate(frames, readout=readout)
    assert result.tables["columns"].meta["scatter"] == pytest.approx(scales.std(), rel=0.25)
    assert np.corrcoef(result.model.parallel.column_scale[0], scales)[0, 1] > 0.8
    assert result.model.serial is None
    assert result.model.parallel.time_law is None


def test_even_columns_show_no_scatter():
    dark = scene((2048, 100), sky=3, share=0.01)
    options = {"readout": Readout(read_noise=2), "date": 55105}
    ccd = bare(add_cte(bare(dark), serial=False, **options).data + scene(dark.shape, 0, 1, 2, 0))
    columns = measure_column_scatter(
        ccd, find_warm_pixels(ccd, readout=Readout()), model="wfc", **options
    )
    assert columns.meta["scatter"] < 0.02


@pytest.mark.parametrize("strength_only", [False, True])
def test_frames_without_trails_are_not_fitted(strength_only):
    with pytest.raises(AcscteError, match=r"no measurable (parallel )?trails"):
        calibrate(darks(3, strength=0), strength_only=strength_only)


@pytest.mark.parametrize("flags", [[], ["--strength-only"]])
def test_the_real_hrc_frame_gives_no_model(data, flags, capsys):
    readout = "section=[20:1043,1:1024],prescan=[14:19,*],gain=2.2,read_noise=4.7"
    frame = data / "frames" / "j8bt05njq_raw.fits.gz"
    assert command("calibrate", frame, "--readout", readout, "-o", "mine.ecsv", *flags) == 2
    message = capsys.readouterr().err
    assert "bright pixels have no measurable" in message
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (hdulist({2: scene((50, 30))}, DETECTOR="HRC"), "frame 3: Its detector is ACS/HRC"),
        (hdulist({2: scene((40, 30))}), "frame 3: Its shape"),
        (hdulist({2: scene((50, 30))}, (0, 9)), "frame 3: Its place on the chip"),
        (hdulist({2: scene((50, 30))}, PCTECORR="COMPLETE"), "already corrected"),
        (hdulist({2: scene((50, 30))}), "no measurable parallel trails"),
    ],
)
def test_frames_that_cannot_serve_are_named(odd, message):
    frames = [read_exposure(each) for each in (hdulist({2: scene((50, 30))}),) * 2 + (odd,)]
    with pytest.raises(AcscteError, match=message):
        calibrate(frames)


def test_too_few_warm_pixels_for_a_strength():
    frame = darks(1, 16, exposure_time=10)[0]
    with pytest.raises(AcscteError, match="too little data"):
        fit_strength(frame, find_warm_pixels(frame))
