"""What reaches a written file, and files as they come from the archive."""

import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from helpers import command, hdulist, scene, small_flt
from numpy.testing import assert_array_equal

from acscte import AcscteError, AcscteWarning, correct_files, read_exposure


def two_chips(**cards):
    return hdulist({n: scene((96, 40), noise=5, seed=n) for n in (2, 1)}, (1900, 976), **cards)


def test_cards_flags_and_errors_put_on_a_chip_are_written():
    exposure = read_exposure(two_chips(OLD="card"))
    for number, ccd in exposure.chips.items():
        ccd.meta["SHARED"], ccd.meta["OWN"] = "both", number
        ccd.meta["HISTORY"] = "I was here"
        del ccd.meta["OLD"]
        ccd.uncertainty = StdDevUncertainty(np.full(ccd.shape, number, "f4"))
        ccd.flags[3, 4], ccd.mask[3, 4] = 4096, True
    exposure.write("out.fits")
    for number, ccd in read_exposure("out.fits").chips.items():
        assert (ccd.meta["SHARED"], ccd.meta["OWN"], "OLD" in ccd.meta) == ("both", number, False)
        assert list(ccd.meta["HISTORY"]) == ["I was here"]
        assert_array_equal(ccd.uncertainty.array, number)
        assert ccd.flags[3, 4] == 4096


def test_add_keyword_reaches_the_file():
    small_flt().writeto("a_flt.fits")
    correct_files("a_flt.fits", add_keyword={"MINE": 7})
    assert read_exposure("a_flc.fits").chips[2].meta["MINE"] == 7


@pytest.mark.parametrize("lost", ["mask", "WCS", "uncertainty"])
def test_what_the_file_cannot_take_is_named(lost):
    exposure = read_exposure(small_flt()[:2] if lost == "uncertainty" else small_flt())
    ccd = exposure.chips[2]
    if lost == "mask":
        ccd.mask = np.ones(ccd.shape, bool)
    elif lost == "WCS":
        ccd.wcs.wcs.crval += 1
    else:
        ccd.uncertainty = StdDevUncertainty(np.ones(ccd.shape))
    with pytest.warns(AcscteWarning, match=f"does not get chip 2's .*{lost}.*CCDData.write"):
        exposure.write("out.fits")


def test_no_card_is_left_stale():
    hdus = small_flt(FILENAME="a_flt.fits", DATE="2001-01-01")
    hdus[1].header.update(dict.fromkeys(["DATAMAX", "GOODMAX", "GOODMEAN", "SNRMAX"], 1.0))
    hdus[1].header["SDQFLAGS"] = 31743
    hdus.writeto("a_flt.fits")
    assert command("correct", "a_flt.fits") == 0
    with fits.open("a_flc.fits") as new:
        science, is_good = new["SCI"], new["DQ"].data == 0
        assert (new[0].header["FILENAME"], new[0].header["DATE"] > "2025") == ("a_flc.fits", True)
        good = science.data[is_good]
        expected = science.data.max(), good.max(), good.mean(), max(good / new["ERR"].data[is_good])
        found = [science.header[key] for key in ("DATAMAX", "GOODMAX", "GOODMEAN", "SNRMAX")]
        assert found == pytest.approx(expected, rel=1e-5)


def test_a_compressed_inputs_checksums_are_renewed():
    primary, *images = small_flt()
    packed = [fits.CompImageHDU(each.data, each.header) for each in images]
    fits.HDUList([primary, *packed]).writeto("a_flt.fits", checksum=True)
    assert command("correct", "a_flt.fits") == 0
    with fits.open("a_flc.fits") as hdus:
        assert [hdu.verify_checksum() for hdu in hdus] == [1] * 4


@pytest.mark.parametrize("given", ["mast", "mast/*/*/*_flt.fits", "mast/**/*_flt.fits"])
def test_masts_tree_and_a_wildcard_that_no_shell_expanded(given):
    for name in ("one", "two"):
        Path("mast/HST", name).mkdir(parents=True)
        for suffix in ("flt", "flc", "drz"):
            small_flt().writeto(f"mast/HST/{name}/{name}_{suffix}.fits")
    assert command("correct", given, "-o", "out") == 0
    assert {path.name for path in Path("out").iterdir()} == {"one_flc.fits", "two_flc.fits"}


def test_a_wildcard_names_one_file_or_is_refused():
    small_flt().writeto("a_flt.fits")
    assert read_exposure("*_flt.fits").path.name == "a_flt.fits"
    small_flt().writeto("b_flt.fits")
    with pytest.raises(AcscteError, match="matches 2 files"):
        read_exposure("*_flt.fits")


def test_a_folder_of_products_is_refused():
    small_flt().writeto("a_flc.fits")
    with pytest.raises(AcscteError, match="hold no FITS exposures"):
        correct_files(".")


@pytest.mark.parametrize("extensions", [6, 15])
def test_an_extracted_chip_is_read_and_a_file_cut_after_its_first_is_not(extensions):
    hdus = two_chips(NEXTEND=extensions)
    fits.HDUList([hdus[0], *hdus[4:]]).writeto("second_flt.fits")
    assert command("correct", "second_flt.fits") == 0
    assert fits.getval("second_flc.fits", "NEXTEND") == 3
    hdus[:4].writeto("cut_flt.fits")
    with pytest.raises(AcscteError, match=r"truncated.*set NEXTEND to 3"):
        read_exposure("cut_flt.fits")
    fits.setval("cut_flt.fits", "NEXTEND", value=3)
    assert list(read_exposure("cut_flt.fits").chips) == [2]


@pytest.mark.parametrize("end", [b"abc", b"\n", bytes(5000)])
@pytest.mark.parametrize("odd", [b"\xe9", b"\t", b"\0"])
def test_stray_bytes_and_odd_characters(end, odd):
    small_flt(OBSERVER="Ren?e", COMMENT="n?e", science={"NOTE": "n?e"}).writeto("a_flt.fits")
    content = Path("a_flt.fits").read_bytes()
    Path("b_flt.fits").write_bytes(content.replace(b"n?e", b"n" + odd + b"e") + end)
    assert command("correct", "a_flt.fits", "b_flt.fits") == 0
    assert_array_equal(fits.getdata("b_flc.fits"), fits.getdata("a_flc.fits"))


def test_the_file_is_on_disk_before_it_gets_its_name(monkeypatch):
    flushed = []

    def record(descriptor):
        flushed.append((os.fstat(descriptor).st_size, Path("out.fits").exists()))

    monkeypatch.setattr(os, "fsync", record)
    read_exposure(small_flt()).write("out.fits")
    assert flushed[0] == (Path("out.fits").stat().st_size, False)


@pytest.mark.parametrize("keyword", ["READNSEC", "CTYPE1", "MEANDARK", "SDQFLAGS", "LTV2", "DATE"])
@pytest.mark.parametrize("value", ["junk", None, 1e300, True])
def test_no_value_of_a_card_is_unexpected(keyword, value, capsys):
    hdus = small_flt(science={"GOODMAX": 1.0})
    hdus[1].header[keyword] = value
    hdus.writeto("a_flt.fits")
    status = command("correct", "a_flt.fits")
    said = capsys.readouterr().err
    assert "Unexpected" not in said
    assert Path("a_flc.fits").exists() == (status == 0)
    assert status == 0 or keyword[:3] in said
