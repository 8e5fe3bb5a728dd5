"""The dark, the flash and the flat, from the reference files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import bare, command, far
from numpy.testing import assert_allclose, assert_array_equal

from acscte import (
    AcscteError,
    AcscteWarning,
    TrapModel,
    add_cte,
    correct_cte,
    correct_files,
    correct_parallel_cte,
    correct_serial_cte,
    read_exposure,
)
from acscte.steps import _dark_exchange

PLAIN = {"readout_cosmic_rays": "none"}


def named(ccd, keyword):
    return ccd.meta[keyword].removeprefix("jref$")


def copy_of(ccd, folder, keyword, name="copy.fits"):
    return shutil.copy(folder / named(ccd, keyword), name)


def test_with_the_same_corrected_dark_it_is_the_pipelines_order(acs2d, data):
    subtracted = 500 * acs2d("dkc") + 0.6 * acs2d("fls")
    blc = correct_cte(acs2d("blv_tmp"))
    fixed = correct_cte(acs2d("flt"), references=data / "acs2d/synthetic_dkc.fits.gz")
    assert_allclose(fixed.data, (blc.data - subtracted) / acs2d("pfl"), rtol=0, atol=0.01)
    assert (fixed.meta["CTEREFS"], fixed.meta["CTEDARK"]) == ("FILES", "synthetic_dkc.fits.gz")
    assert_array_equal(fixed.flags, fits.getdata(data / "acs2d/synthetic_dkc.fits.gz", "DQ"))
    added = [
        new.uncertainty.array**2 - old.uncertainty.array**2
        for new, old in ((fixed, acs2d("flt")), (blc, acs2d("blv_tmp")))
    ]
    assert_allclose(added[0], added[1] / acs2d("pfl") ** 2, rtol=1e-3, atol=0.01)


def test_the_command_corrects_the_dark_just_as_it_does_for_an_flt(acs2d, data):
    flt, dark = (data / f"acs2d/synthetic_{name}.fits.gz" for name in ("flt", "drk"))
    assert command("correct", flt, "--references", "header", "-o", "a_flc.fits") == 0
    assert command("correct", dark, "--date", 60462, "-o", ".") == 0
    subtracted = 500 * fits.getdata("synthetic_dkc.fits") + 0.6 * acs2d("fls")
    wanted = (correct_cte(acs2d("blv_tmp")).data - subtracted) / acs2d("pfl")
    assert_allclose(fits.getdata("a_flc.fits"), wanted, rtol=0, atol=0.01)
    assert_array_equal(fits.getdata("a_flc.fits", "DQ"), fits.getdata("synthetic_dkc.fits", "DQ"))


def test_stscis_table_takes_drkcfile_unless_its_strength_is_changed(acs2d, data):
    flt, table = acs2d("flt")[:, :16], data / "calacs/synthetic_cte.fits.gz"
    TrapModel.read("wfc").write("ours_cte.fits", date=60462)
    cases = [(table, 1, "dkc"), (table, 0.9, "drk"), ("ours_cte.fits", 1, "drk"), ("wfc", 1, "drk")]
    for model, strength, dark in cases:
        options = {"model": model, "strength": strength, "iterations": 5, "passes": 20}
        fixed = correct_cte(flt, references="header", **options)
        assert fixed.meta["CTEDARK"] == f"synthetic_{dark}.fits.gz"


def test_every_way_of_naming_the_files_gives_the_same(flt, folder, monkeypatch):
    wanted = correct_cte(flt, references=folder).data
    files = {key: folder / named(flt, key) for key in ("DARKFILE", "FLSHFILE", "PFLTFILE")}
    for references in (files, list(files.values()), str(folder)):
        assert_array_equal(correct_cte(flt, references=references).data, wanted)
    shutil.copytree(folder, "cache/references/hst/acs")
    for variable, place in (("CRDS_PATH", "cache"), ("jref", folder)):
        with monkeypatch.context() as patch:
            patch.setenv(variable, str(place))
            assert_array_equal(correct_cte(flt, references="header").data, wanted)


def test_one_message_has_the_command_for_all_missing_files(flt, monkeypatch):
    monkeypatch.delenv("jref", raising=False)
    names = " ".join(named(flt, key) for key in ("DARKFILE", "FLSHFILE", "PFLTFILE"))
    with pytest.raises(AcscteError, match=f"crds sync --hst --files {names}'"):
        correct_cte(flt, references="header")


@pytest.mark.parametrize(("keyword", "card"), [("DARKFILE", "MEANDARK"), ("FLSHFILE", "MEANFLSH")])
def test_a_file_that_is_a_little_off_is_refused(flt, folder, keyword, card):
    with fits.open(copy_of(flt, folder, keyword), "update") as hdus:
        hdus[1].data *= 1.003
    with pytest.raises(AcscteError, match=f"not the one that was subtracted.*{card}"):
        correct_cte(flt, references=[folder, "copy.fits"])


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"FILETYPE": "BIAS"}, "FILETYPE BIAS"),
        ({"INSTRUME": "WFC3", "DETECTOR": "UVIS"}, "is for WFC3/UVIS"),
        ({"FILTER": "F814W"}, "is for F814W"),
        ({"LTV1": -8.0}, "does not cover the image"),
        ({"CCDCHIP": 3}, "lacks a SCI extension with CCDCHIP = 2"),
        ({"LTM1_1": 0.5}, "is binned"),
    ],
)
def test_a_wrong_flat_is_refused(flt, folder, cards, message):
    with fits.open(copy_of(flt, folder, "PFLTFILE"), "update") as hdus:
        hdus[int(next(iter(cards)) in hdus[1].header)].header.update(cards)
    with pytest.raises(AcscteError, match=message):
        correct_cte(flt, references={"PFLTFILE": "copy.fits"} | others(flt, folder))


def test_a_dark_with_other_hot_pixels_and_a_flat_that_is_not_normalised(flt, folder):
    with fits.open(copy_of(flt, folder, "DARKFILE"), "update") as hdus:
        for hdu in hdus[1:]:
            hdu.data = hdu.data[:, ::-1].copy()
    with pytest.raises(AcscteError, match="of its hot pixels"):
        correct_cte(flt, references=[folder, "copy.fits"])
    with fits.open(copy_of(flt, folder, "PFLTFILE", "flat.fits"), "update") as hdus:
        hdus[1].data *= 30000
    with pytest.raises(AcscteError, match="has a median of 2"):
        correct_cte(flt, references=[folder, "flat.fits"])
    with pytest.raises(AcscteError, match="It is a reference file"):
        read_exposure("flat.fits")


def test_a_corrected_dark_must_be_of_this_dark_and_these_traps(flt, folder):
    assert command("correct", folder / named(flt, "DARKFILE"), "-o", "own_dkc.fits") == 0
    references = [folder, "own_dkc.fits"]
    assert correct_cte(flt, references=references).meta["CTEDARK"] == "own_dkc.fits"
    for other in ({"strength": 1.3}, {"model": "wfc-0.2"}):
        with pytest.warns(AcscteWarning, match="Correct both alike"):
            correct_cte(flt, references=references, **other)
    # As after an anneal, a tenth of the hot pixels are others.
    with fits.open("own_dkc.fits", "update") as hdus:
        hdus[1].data[:, :20] = hdus[1].data[::-1, :20].copy()
    with pytest.raises(AcscteError, match="was not made from"):
        correct_cte(flt, references=references)


def others(flt, folder):
    return {key: folder / named(flt, key) for key in ("DARKFILE", "FLSHFILE")}


@pytest.mark.parametrize("size", [0, 3000, 500_000])
def test_a_truncated_file_is_refused(flt, folder, size):
    Path("copy.fits").write_bytes((folder / named(flt, "PFLTFILE")).read_bytes()[:size])
    with pytest.raises(AcscteError, match="Obtain it again"):
        correct_cte(flt, references={"PFLTFILE": "copy.fits"} | others(flt, folder))


@pytest.mark.parametrize("value", ["heder", True, 3, [], {}, {"DARK": "a.fits"}, [".", ".."]])
def test_a_wrong_option_is_refused(flt, value):
    with pytest.raises(AcscteError, match="references"):
        correct_cte(flt, references=value)


def test_what_has_no_reference_files(flt, folder):
    unknown = bare(np.zeros((8, 8)), meta={"INSTRUME": "CAM"})
    with pytest.raises(AcscteError, match="Hubble's pipelines"), pytest.warns(match="traps differ"):
        correct_cte(unknown, references="header", **far(8))
    flt.meta["DARKFILE"] = "N/A"
    with pytest.raises(AcscteError, match="names no DARKFILE"):
        correct_cte(flt, references=folder)


def test_an_old_file_has_its_dark_time_worked_out(flt, folder):
    wanted = correct_cte(flt, references=folder).data
    del flt.meta["DARKTIME"]
    flt.meta["EXPTIME"] = 500 - flt.meta["FLASHDUR"] - 3
    assert_array_equal(correct_cte(flt, references=folder).data, wanted)


def test_a_cutout_finds_its_part_of_the_files(flt, folder):
    whole = correct_cte(flt, references=folder, serial=False, **PLAIN)
    part = correct_cte(flt[:1500, 40:100], references=folder, serial=False, **PLAIN)
    assert np.percentile(np.abs(part.data - whole.data[:1500, 40:100])[:-30, 24:-24], 99.9) < 0.05


def test_the_directions_one_by_one_and_the_way_back(flt, folder):
    options = {"references": folder, "noise_mitigation": "none"}
    fixed = correct_cte(flt, **options, **PLAIN)
    stepwise = correct_parallel_cte(correct_serial_cte(flt, **options), **options, **PLAIN)
    assert_allclose(stepwise.data, fixed.data, atol=0.05)
    fixed = correct_cte(flt, references=folder, **PLAIN)
    right, mean = ((add_cte(fixed, references=w).data - flt.data) for w in (folder, "mean"))
    is_hot = flt.flags & 16 != 0
    assert right[is_hot].std() < mean[is_hot].std() / 3


def test_the_archives_flc_is_trailed_from_its_own_dark(flt, folder):
    assert command("correct", folder / named(flt, "DARKFILE"), "-o", "own_dkc.fits") == 0
    flc = correct_cte(flt, references=folder)
    wanted = add_cte(flc, references=folder)
    # As calacs leaves it.
    rates, flags = (fits.getdata("own_dkc.fits", name) for name in ("SCI", "DQ"))
    flc.meta.update(MEANDARK=500 * float(rates[flags == 0].mean()), DRKCFILE="own_dkc.fits")
    del flc.meta["CTEPSTAT"], flc.meta["CTESSTAT"]
    trailed = add_cte(flc, references=folder)
    assert_allclose(trailed.data, wanted.data, atol=0.02)
    assert trailed.meta["MEANDARK"] == pytest.approx(flt.meta["MEANDARK"])


def test_a_batch_corrects_its_dark_once(simulated, folder, monkeypatch):
    calls, real = [], _dark_exchange.corrected_rates
    monkeypatch.setattr(_dark_exchange, "_kept", {})
    monkeypatch.setattr(_dark_exchange, "corrected_rates", lambda *a: calls.append(1) or real(*a))
    for n in range(3):
        simulated[0].exposure.write(f"{n}_flt.fits")
        fits.setval(f"{n}_flt.fits", "EXPSTART", value=58849.1 + n)
    assert set(correct_files("*_flt.fits", references=folder)["status"]) == {"done"}
    assert len(calls) == 2  # Once for each chip.
    correct_files("0_flt.fits", "other", references=folder, strength=1.2)
    assert len(calls) == 4
    assert read_exposure("2_flc.fits").chips[1].meta["CTEREFS"] == "FILES"
