"""WFPC2: its four chips, its pairs of files and its old formats."""

import gzip
from pathlib import Path

import astropy
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import cards_but, command, scene
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    TrapModel,
    correct_cte,
    correct_files,
    describe_readout,
    read_exposure,
)
from acscte.detector import filter_name
from acscte.io import expand_folders
from acscte.observation import observe
from acscte.psf import checked_psf
from acscte.simulation import make_field, simulate_exposure
from acscte.sources._lists.places import _unstacked

pytestmark = pytest.mark.filterwarnings("ignore:The model 'wfpc2' is fitted to a formula")
# As in drizzlepac.
GAINS = {7: [7.12, 7.12, 6.90, 7.10], 15: [13.99, 14.50, 13.95, 13.95]}
SHAPE, FAR = (64, 24), {"LTV1": -100, "LTV2": -736}


def c0m(chips=(1, 2, 3, 4), shape=SHAPE, place=FAR, **cards):
    """Return a calibrated file with the archive's cards. Like a converted one, it has no BUNIT."""
    primary = fits.Header({"INSTRUME": "WFPC2", "FILETYPE": "SCI", "FILENAME": "u_c0m.fits"})
    primary.update(EXPSTART=54000.0, DARKTIME=400.0, ATODGAIN=7.0, MODE="FULL", FILTER1=10)
    primary.update(FILTNAM1="F606W", FILTNAM2="", BLEVCORR="COMPLETE", DARKCORR="COMPLETE")
    primary.update(cards)
    hdus = fits.HDUList([fits.PrimaryHDU(header=primary)])
    for version, chip in enumerate(chips, 1):
        header = fits.Header({"DETECTOR": chip, "CTE_1E2": 0.4, **place})
        header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CRPIX1=420.0, CRPIX2=424.5)
        header.update(CRVAL1=182.6, CRVAL2=39.4, CD1_2=2.7e-5 * chip, CD2_1=2.7e-5)
        hdus.append(fits.ImageHDU(scene(shape, seed=chip, noise=6) / 7, header, "SCI", ver=version))
    return hdus


def c1m(**settings):
    hdus = c0m(FILETYPE="SDQ", FILENAME="u_c1m.fits", **settings)
    for hdu in hdus[1:]:
        hdu.data = np.zeros(hdu.shape, "i2")
        hdu.data[hdu.header["DETECTOR"], 0] = 2
    return hdus


def flt():
    """Return the file as drizzlepac makes it for the archive."""
    hdus = c0m(DETECTOR="PC")
    for image, flags in zip(hdus[1:], c1m()[1:], strict=True):
        errors = np.sqrt(np.where(image.data > 3, image.data, np.nan))
        hdus.append(fits.ImageHDU(flags.data, flags.header, "DQ"))
        hdus.append(fits.ImageHDU(errors, image.header, "ERR"))
    return hdus


@pytest.fixture
def _pair():
    c0m().writeto("u_c0m.fits")
    c1m().writeto("u_c1m.fits")


def failure(path, output=None, **options):
    (row,) = correct_files(path, output, **options)
    assert row["status"] == "failed"
    return row["message"]


@given(st.lists(st.integers(1, 4), min_size=1, unique=True), st.sampled_from([7, 14, 15]))
def test_each_chip_is_known_by_its_detector_and_has_its_own_gain(chips, setting):
    exposure = read_exposure(c0m(chips, ATODGAIN=setting))
    assert list(exposure.chips) == chips
    for number, ccd in exposure.chips.items():
        (readout,) = describe_readout(ccd)
        assert readout.gain == GAINS[7 if setting == 7 else 15][number - 1]
        assert readout.transfers(SHAPE)[-1, 0] == 800
        assert filter_name(ccd.meta) == "F606W"


def test_a_slice_of_a_whole_chip_keeps_its_place_without_ltv():
    ccd = read_exposure(c0m([3], (800, 800), {})).chips[3]
    (readout,) = describe_readout(ccd[500:600, 100:200])
    assert (readout.parallel_offset, readout.serial_offset) == (500, 100)


def test_the_correction_counts_the_gain_and_the_subtracted_dark():
    ccd = read_exposure(c0m([2], ATODGAIN=15.0)).chips[2]
    plain = type(ccd)(ccd.data * 14.5 + 0.005 * 400, unit="electron")
    readout = Readout(parallel_offset=736, read_noise=7.84)
    expected = correct_cte(plain, model="wfpc2", readout=readout, date=54000).data - plain.data
    assert expected.max() > 200
    assert_allclose((correct_cte(ccd).data - ccd.data) * 14.5, expected, atol=0.05)


@pytest.mark.usefixtures("_pair")
def test_a_download_gives_files_with_the_names_flags_and_cards_that_other_programs_need(capsys):
    flt().writeto("u_flt.fits")
    for suffix in ("d0m", "x0m", "q0m", "q1m", "c3m", "shm", "c0f", "c1f", "drw"):
        Path(f"u_{suffix}.fits").touch()
    assert command("correct", ".") == 0
    printed = capsys.readouterr().err
    assert "WFPC2useCTE = 0" in printed
    assert "acscte inspect" in printed
    assert [each.name for each in expand_folders(".")] == ["u_c0m.fits", "u_flt.fits"]
    names = ("u_c0m", "u_cte_c0m", "u_c1m", "u_cte_c1m", "u_flt", "u_cte_flt")
    old, new, old_flags, new_flags, old_flt, new_flt = (
        fits.HDUList.fromstring(Path(f"{name}.fits").read_bytes()) for name in names
    )
    assert new_flags[0].header["FILENAME"] == "u_cte_c1m.fits"
    assert "WFPC2useCTE" in str(new[0].header["HISTORY"])
    assert not {"CCDCHIP", "CCDAMP", "BUNIT"} & {*new[0].header}
    for n in range(1, 5):
        assert cards_but(new[n].header, "CTE*") == cards_but(old[n].header, "CTE*")
        assert new[n].header["CTE_1E2"] == 0
        assert (new[n].data - old[n].data).max() > 10
        assert_array_equal(new_flt[n].data, new[n].data)
        assert_array_equal(new_flags[n].data, old_flags[n].data)
        assert_array_equal(new_flt["ERR", n].data, old_flt["ERR", n].data)
    assert read_exposure("u_flt.fits").chips[1].uncertainty is None


@pytest.mark.usefixtures("_pair")
def test_flags_have_their_own_meanings_and_are_written_beside_the_image():
    exposure = read_exposure("u_c0m.fits")
    ccd = exposure.chips[4]
    assert np.argwhere(ccd.mask).tolist() == [[4, 0]]
    ccd.data[30, :3] = 400
    ccd.flags[30, :3] = 2, 16, 8
    ccd.mask = ccd.flags != 0
    # A defect of a reference file is still charge, and missing data are not.
    assert (correct_cte(ccd).data[30, :3] > 400).tolist() == [True, False, True]
    assert observe(ccd, "chip", {}).first.is_saturated[30, :3].tolist() == [False, False, True]
    with pytest.warns(AcscteWarning, match="AstroDrizzle cannot use"):
        exposure.write("other.fits.gz")
    assert_array_equal(read_exposure("other.fits.gz").chips[4].flags, ccd.flags)
    assert_array_equal(fits.getdata("other_c1m.fits.gz", 4), ccd.flags)


@pytest.mark.usefixtures("_pair")
def test_no_file_of_flags_is_replaced_or_corrected():
    assert "would go to the input" in failure("u_c0m.fits", "u.fits", overwrite=True)
    assert "Give the _c0m" in failure("u_c1m.fits")
    Path("u_cte_c1m.fits").touch()
    assert "u_cte_c1m.fits exists" in failure("u_c0m.fits")
    assert len(list(Path().iterdir())) == 3
    assert correct_files("u_c?m.fits", "out")["status"].tolist() == ["done", "skipped"]


def test_missing_flags_give_a_warning_and_gzipped_ones_are_found():
    c0m().writeto("u_c0m.fits")
    with pytest.warns(AcscteWarning, match="no u_c1m.fits beside"):
        assert read_exposure("u_c0m.fits").chips[1].flags is None
    c1m().writeto("u_c1m.fits.gz")
    assert read_exposure("u_c0m.fits").chips[1].mask.sum() == 1
    whole = gzip.decompress(Path("u_c1m.fits.gz").read_bytes())
    Path("u_c1m.fits").write_bytes(whole[:-3000])
    assert "flags in u_c1m.fits cannot be read" in failure("u_c0m.fits")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"EXPSTART": 53000.0}, "of another exposure"),
        ({"chips": (1, 2, 3)}, "no flags for chip 4"),
        ({"shape": (8, 8)}, "file of flags has the shape"),
    ],
)
def test_wrong_flags_are_refused(settings, cause):
    c0m().writeto("u_c0m.fits")
    c1m(**settings).writeto("u_c1m.fits")
    assert cause in failure("u_c0m.fits")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"EXPSTART": 49420.0}, "-76 C"),
        ({"MODE": "AREA", "chips": [1], "shape": (400, 400), "place": {}}, "binned 2 x 2"),
        ({"ATODGAIN": 3.0}, "ATODGAIN, which is 7 or 15"),
        ({"place": {}}, "LTV1, LTV2"),
        ({"chips": [5]}, "DETECTOR from 1 to 4"),
        ({"FILETYPE": "DRK"}, "no exposure of WFPC2"),
    ],
)
def test_what_the_model_does_not_describe_is_refused(settings, cause):
    c0m(**settings).writeto("u.fits")
    assert cause in failure("u.fits")


def test_a_truncated_file_is_refused():
    c0m(NEXTEND=4)[:4].writeto("u.fits")
    fits.setval("u.fits", "NEXTEND", value=4)
    assert "truncated" in failure("u.fits")


def test_the_old_formats_and_a_real_raw_frame_are_refused_with_the_cure():
    fits.writeto("u_c0f.fits", np.zeros((4, 8, 8), "f4"), c0m()[0].header)
    assert "convertwaiveredfits" in failure(".")
    Path("u.c0h").write_text("SIMPLE  =                    F\n")
    assert "readgeis" in failure("u.c0h")
    raw = Path(astropy.__file__).parent / "io/fits/tests/data/test0.fits"
    if not raw.exists():
        pytest.skip("this astropy lacks its test data")
    assert list(read_exposure(raw).chips) == [1, 2, 3, 4]
    assert "raw frame of WFPC2" in failure(raw, "out.fits")


def test_a_warm_ccd_gives_a_warning():
    with pytest.warns(AcscteWarning, match="warmer than their usual"):
        describe_readout(read_exposure(c0m([2], UCH2CJTM=-76.0)).chips[2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "cards", [{"EXPSTART": 49420.0}, {"BINAXIS1": 2, "BINAXIS2": 2}], ids=["warm", "binned"]
)
def test_a_refused_frame_is_corrected_with_a_model_that_is_fitted_to_it(cards, monkeypatch):
    monkeypatch.setattr("acscte.report._report._rendered", lambda figure, kind: b"")
    settings = {"model": "wfpc2", "date": 54000, "exposure_time": 1000, "dark": True}
    exposure = simulate_exposure(columns=64, warm_fraction=0.1, **settings).exposure
    exposure.write("whole_flt.fits")
    with fits.open("whole_flt.fits") as hdus:
        for hdu in hdus[1:]:
            hdu.data = hdu.data[:400]
            hdu.header["SIZAXIS2"] = 400
        for hdu in hdus:
            hdu.header.update(cards)
        hdus.writeto("u_flt.fits")
    assert "acscte calibrate" in failure("u_flt.fits")
    assert command("calibrate", "u_flt.fits", "-o", "own.ecsv") == 0
    assert command("correct", "u_flt.fits", "--model", "own.ecsv") == 0


def test_stars_that_were_trailed_trap_by_trap_get_their_flux_back():
    field = make_field(columns=32, rows=3200, stars=60, galaxies=0, rates=(30, 200))
    settings = {"model": "wfpc2", "kind": "c0m", "date": 54500, "sky": 20, "cosmic_rays": 0}
    made = simulate_exposure(field, columns=32, warm_fraction=0, **settings)
    made.exposure.write("u_c0m.fits")
    assert correct_files("u_c0m.fits")["status"][0] == "done"

    def share(name):
        chips = read_exposure(name).chips
        found = np.array([ccd.data * GAINS[7][n - 1] for n, ccd in chips.items()])[:, 400:]
        true = np.array([ccd.data for ccd in made.scene.values()])[:, 400:]
        return found[true > 200].sum() / true[true > 200].sum()

    assert share("u_c0m.fits") < 0.9
    assert share("u_cte_c0m.fits") == pytest.approx(1, abs=0.015)
    with pytest.raises(AcscteError, match="'flt', 'c0m', not 'raw'"):
        simulate_exposure(model="wfpc2", kind="raw")
    with pytest.raises(AcscteError, match="-76 C"):
        simulate_exposure(model=TrapModel.read("wfpc2"), date="1994-02-01")


def test_the_frame_of_hst1pass_is_split_into_the_four_chips():
    observation = observe(read_exposure(c0m(place={"LTV1": 0, "LTV2": 0})), "file", {})
    stars = Table({"chip": [0] * 4, "x": [5.0, 806, 807, 8], "y": [1.0, 2, 803, 804]})
    found = _unstacked(stars, observation)
    assert list(found.iterrows()) == [(1, 5, 1), (2, 6, 2), (3, 7, 3), (4, 8, 4)]


def test_each_chip_gets_its_own_part_of_a_psf_library():
    y, x = np.mgrid[-50:51, -50:51] / 4
    # photutils takes chips 3 and 4 from the lower half, and 2 and 1 from the upper.
    widths = np.kron([[1.3, 1.4], [1.2, 1.1]], np.ones((3, 3))).ravel()
    psfs = [np.exp(-(x**2 + y**2) / each) / (each * np.pi) for each in widths]
    header = fits.Header({"NXPSFS": 6, "NYPSFS": 6})
    for n, node in enumerate((1, 400, 800, 801, 1200, 1600), 1):
        header.update({f"IPSFX{n:02}": node, f"JPSFY{n:02}": node})
    fits.writeto("library.fits", np.array(psfs, "f4"), header)
    peaks = [checked_psf("library.fits", "WFPC2", n).data.max() for n in (1, 2, 3, 4)]
    assert_allclose(peaks, 1 / (np.pi * np.array([1.1, 1.2, 1.3, 1.4])), rtol=1e-5)


@pytest.mark.usefixtures("_pair")
@pytest.mark.parametrize("lost", ["u_cte_c0m.fits", "u_cte_c1m.fits"])
def test_resuming_completes_a_pair(lost):
    correct_files("u_c0m.fits")
    pixels = fits.getdata(lost)
    Path(lost).unlink()
    statuses = [correct_files("u_c0m.fits", skip_existing=True)["status"][0] for _ in range(2)]
    assert statuses == ["done", "skipped"]
    assert_array_equal(fits.getdata(lost), pixels)


@pytest.mark.usefixtures("_pair")
def test_resuming_does_not_replace_another_correction():
    correct_files("u_c0m.fits", strength=0.5)
    Path("u_cte_c1m.fits").unlink()
    before = Path("u_cte_c0m.fits").read_bytes()
    (row,) = correct_files("u_c0m.fits", skip_existing=True)
    assert (row["status"], "lacks its file of flags" in row["message"]) == ("failed", True)
    assert Path("u_cte_c0m.fits").read_bytes() == before


@pytest.mark.usefixtures("_pair")
@pytest.mark.parametrize(
    ("kind", "wrong"), [("c0m", "flc"), ("c0m", "flt"), ("flt", "flc"), ("flt", "c0m")]
)
def test_a_name_that_astrodrizzle_cannot_use_is_warned_of(kind, wrong):
    flt().writeto("u_flt.fits")
    exposure = read_exposure(f"u_{kind}.fits")
    exposure.write(f"right_{kind}.fits")
    with pytest.warns(AcscteWarning, match=f"AstroDrizzle cannot use.* ends in _{kind}.fits"):
        exposure.write(f"y_{wrong}.fits")


@pytest.mark.usefixtures("_pair")
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("validate trails u_c0m.fits -o out", "Use darks that were calibrated without"),
        ("simulate --model wfpc2 --columns 8 -o s_c0m.fits", "Wrote s_c0m.fits, s_c1m.fits"),
        ("losses --model wfpc2 --flux 1000 --sky 9 --date 2020-02-01", "no exposure after 2009"),
    ],
)
def test_messages_fit_the_instrument(line, words, capsys):
    command(*line.split())
    assert words in "".join(capsys.readouterr())
