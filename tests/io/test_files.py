"""Reading every form of a file, and writing back only what changed."""

import errno
import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import GAINS, cards_but, command, corrected, hdulist, scene, small_flt
from numpy.testing import assert_allclose, assert_array_equal

from acscte import AcscteError, correct_cte, correct_files, read_exposure
from acscte.io import _exposure

EXPECTED = corrected(small_flt())


def content(hdus, **options):
    buffer = io.BytesIO()
    hdus.writeto(buffer, **options)
    return buffer.getvalue()


def with_card(keyword, image):
    """Return a file in which a card's text has been replaced, valid or not."""
    whole = content(small_flt(SPARE=1))
    start = whole.index(keyword.ljust(8).encode() + b"=")
    return whole[:start] + image.encode("latin-1").ljust(80) + whole[start + 80 :]


def edited(edit):
    hdus = small_flt()
    edit(hdus)
    return content(hdus)


def tile_compressed(hdus):
    for n in (1, 2, 3):
        hdus[n] = fits.CompImageHDU(
            hdus[n].data, hdus[n].header, compression_type="GZIP_2", quantize_level=0
        )


def null_arrays(hdus):
    for hdu, value in zip(hdus[2:], (7.0, 0), strict=True):
        hdu.data = None
        hdu.header.update(NPIX1=40, NPIX2=96, PIXVALUE=value)


def single_image(hdus):
    header = hdus[0].header + hdus[1].header
    del header["EXTNAME"]
    hdus[0] = fits.PrimaryHDU(hdus[1].data, header)
    del hdus[1:]


def dated(**cards):
    def edit(hdus):
        del hdus[0].header["EXPSTART"]
        hdus[0].header.update({k.replace("_", "-"): v for k, v in cards.items()})

    return edited(edit)


FORMS = {
    "a_flt.fits.gz": gzip.compress(content(small_flt())),
    "a_flt.fits.fz": edited(tile_compressed),
    "null_flt.fits": edited(null_arrays),
    "single.fits": edited(single_image),
    "science_only.fits": content(small_flt()[:2]),
    "double.fits": edited(lambda hdus: setattr(hdus[1], "data", hdus[1].data.astype("f8"))),
    "lower_case.fits": content(small_flt(unit="Electrons")),
    "date.fits": dated(DATE_OBS="2009-10-01"),
    "time.fits": dated(DATE_OBS="2009-09-30", TIME_OBS="23:59:59.9"),
    "iso.fits": dated(DATE_OBS="2009-10-01T00:00:00"),
    "unquoted.fits": with_card("SPARE", "SPARE   = not quoted"),
    "keyword.fits": with_card("SPARE", "sp.re   = 1"),
    "accent.fits": with_card("SPARE", "SPARE   = 'Jos\xe9'"),
    "exponent.fits": with_card("EXPSTART", "EXPSTART= 5.5105e4"),
    "quoted_number.fits": with_card("EXPSTART", "EXPSTART= '55105.0'"),
    "padded.fits": content(small_flt()) + bytes(3000),
    "mon étoile/nuit d'été_flt.FITS": content(small_flt()),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_clean_result(name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(FORMS[name])
    (row,) = correct_files(name)
    assert (row["status"], row["message"]) == ("done", "")
    result = read_exposure(row["output"]).chips[2]
    assert_allclose(result.data, EXPECTED, atol=2e-3)
    assert result.meta["PCTECORR"] == "COMPLETE"
    assert Path(name).read_bytes() == FORMS[name]


@pytest.mark.parametrize("unit", ["COUNTS", "adu", "DN", "counts"])
@pytest.mark.parametrize("kind", ["i2", "u2", "i4"])
def test_integer_counts_are_written_as_floats(unit, kind):
    counts = scene((96, 40)).round()
    hdulist({2: counts.astype(kind)}, (1900, 1952), unit).writeto("a.fits")
    assert command("correct", "a.fits") == 0
    expected = corrected(hdulist({2: counts * GAINS["C"]}, (1900, 1952))) / GAINS["C"]
    assert_allclose(fits.getdata("a_cte.fits"), expected, atol=0.02)
    assert fits.getval("a_cte.fits", "BUNIT", 1) == unit


def test_each_chip_gets_its_own_errors_and_flags():
    hdus = hdulist({2: scene((9, 9)), 1: scene((9, 9), seed=1)})
    hdus["ERR", 2].data[:] = 11
    hdus["DQ", 2].data[4, 4] = 4096
    chips = read_exposure(hdus).chips
    assert [chips[n].uncertainty.array[0, 0] for n in (2, 1)] == [7, 11]
    assert (chips[1].flags[4, 4], chips[1].mask[4, 4], chips[2].mask[4, 4]) == (4096, True, False)


def test_writing_changes_science_errors_and_provenance_alone():
    hdus = hdulist({2: scene((9, 9)), 1: scene((9, 9))}, (0, 1000))
    hdus["SCI", 2].header["MEANDARK"] = 3.0
    hdus.append(fits.BinTableHDU.from_columns([fits.Column("A", "E", array=[1])]))
    hdus.writeto("a_flt.fits", checksum=True)
    assert command("correct", "a_flt.fits") == 0
    with fits.open("a_flt.fits") as old, fits.open("a_flc.fits") as new:
        ours = ["CTE*", "ACSCTE", "PCTECORR", "PCTEFRAC", "CHECKSUM", "DATASUM"]
        for before, after in zip(old, new, strict=True):
            assert cards_but(before.header, *ours) == cards_but(after.header, *ours)
            assert np.array_equal(before.data, after.data) != (after.name in ("SCI", "ERR"))
            assert (after.verify_checksum(), after.verify_datasum()) == (1, 1)
        assert [new["SCI", n].header["CTEBKGD"] for n in (1, 2)] == [0, 3]
        assert "CTEFRAME" not in new[0].header + new[1].header
    assert Path("a_flc.fits").read_bytes()[-5760:] == Path("a_flt.fits").read_bytes()[-5760:]


def test_a_gzipped_output_is_gzipped():
    small_flt().writeto("a_flt.fits")
    assert command("correct", "a_flt.fits", "-o", "b.fits.gz") == 0
    assert gzip.decompress(Path("b.fits.gz").read_bytes()).startswith(b"SIMPLE")
    assert_array_equal(fits.getdata("b.fits.gz"), EXPECTED)


def drizzled(hdus):
    hdus[2].name = "WHT"


WHOLE = content(small_flt(NEXTEND=3))
REFUSED = {
    "already corrected": content(small_flt(PCTECORR="COMPLETE")),
    "It is drizzled": edited(drizzled),
    "image is drizzled": content(small_flt(NDRIZIM=4)),
    "count rates": content(small_flt(unit="ELECTRONS/S")),
    "BUNIT is 'JY'": content(small_flt(unit="Jy")),
    "binned (BINAXIS1": content(small_flt(science={"BINAXIS1": 2})),
    "binned (LTM2_2": content(small_flt(science={"LTM2_2": 0.5})),
    "sum of readouts": content(small_flt(science={"NCOMBINE": 2})),
    "from WFPC/WFC": content(small_flt(INSTRUME="WFPC")),
    "from WFC3/IR": content(small_flt(INSTRUME="WFC3", DETECTOR="IR")),
    "before the detector's installation": content(small_flt(EXPSTART=52000)),
    "EXPSTART is 'soon'": content(small_flt(EXPSTART="soon")),
    "truncated or damaged": WHOLE[:20000],
    "truncated or damaged.": gzip.compress(WHOLE)[:-500],
    "It is truncated or": WHOLE[:4000],
    "NEXTEND is 3": content(small_flt(NEXTEND=3)[:3], output_verify="ignore"),
    "not a FITS file": b"<html>Not found</html>",
    "not a FITS file.": b"",
    "the limit is 1,073,741,824": with_card("NAXIS1", f"NAXIS1  = {10**12:>20}"),
    "no two-dimensional image": edited(lambda hdus: setattr(hdus[1], "data", None)),
    "Cut them alike": edited(lambda hdus: setattr(hdus[2], "data", np.ones((3, 3)))),
    "chip 2 twice": edited(lambda hdus: hdus.append(hdus[1].copy())),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_bad_file_is_refused_with_its_reason(reason, capsys):
    Path("a_flt.fits").write_bytes(REFUSED[reason])
    assert command("correct", "a_flt.fits") == 1
    assert reason in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["a_flt.fits"]


@pytest.fixture
def exposure():
    hdulist({2: scene((9, 9)), 1: scene((9, 9))}, (0, 1000)).writeto("a_flt.fits")
    return read_exposure("a_flt.fits")


def test_nothing_is_replaced_unasked_and_the_input_never(exposure):
    Path("b.fits").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite"):
        exposure.write("b.fits")
    assert Path("b.fits").read_text() == "mine"
    exposure.write("b.fits", overwrite=True)
    assert Path("b.fits").read_bytes() == Path("a_flt.fits").read_bytes()
    Path("link.fits").symlink_to("a_flt.fits")
    for name in ("a_flt.fits", "link.fits"):
        with pytest.raises(AcscteError, match="never replaced"):
            exposure.write(name, overwrite=True)


def test_a_full_disk_leaves_the_old_file_and_no_other(exposure, monkeypatch):
    def fill_disk(file, hdu):
        file.write(b"half")
        assert Path("b.fits").read_text() == "old"
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(_exposure, "write_hdu", fill_disk)
    Path("b.fits").write_text("old")
    with pytest.raises(OSError, match=r"Cannot write b\.fits: No space left"):
        exposure.write("b.fits", overwrite=True)
    assert sorted(path.name for path in Path().iterdir()) == ["a_flt.fits", "b.fits"]
    assert Path("b.fits").read_text() == "old"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda chips: {**chips, 1: correct_cte(chips[1])}, "same steps on every chip"),
        (lambda chips: {**chips, 1: chips[1][2:]}, "another shape"),
        (lambda chips: {1: chips[2], 2: chips[1]}, "CCDCHIP"),
        (lambda chips: {1: chips[1]}, "must have the keys"),
    ],
)
def test_chips_that_do_not_fit_the_file_are_refused(exposure, change, message):
    exposure.chips = change(exposure.chips)
    with pytest.raises(AcscteError, match=message):
        exposure.write("b.fits")
