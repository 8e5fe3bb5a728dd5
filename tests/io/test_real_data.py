"""Real headers and real pixels."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import bare, cards_but, command, scene
from numpy.testing import assert_allclose, assert_array_equal

from acscte import (
    AcscteError,
    AcscteWarning,
    Readout,
    add_cte,
    correct_cte,
    read_exposure,
    subtract_bias_level,
)

OURS = [
    "CTE[PS]*",
    "CTEGAIN*",
    "CTERDNS*",
    "CTEMJD",
    "CTEBKGD",
    "CTEREFS",
    "ACSCTE",
    "PCTECORR",
    "PCTEFRAC",
]
RENEWED = ["DATE", "FILENAME", "NEXTEND", "GOOD*", "SNR*", "NGOODPIX"]


def fill(source, target):
    """Give a real header full-size pixels, as before its correction."""
    with fits.open(source) as hdus:
        shape = hdus[1].header["SIZAXIS2"], hdus[1].header["SIZAXIS1"]
        pixels, dark = scene(shape), np.random.default_rng(1).uniform(0, 2, shape)
        arrays = {
            "SCI": pixels,
            "ERR": np.sqrt(pixels + dark + 16).astype("f4"),
            "DQ": np.full(shape, 64, "i2"),
        }
        for hdu in hdus:
            if hdu.name in arrays:
                hdu.data = arrays[hdu.name]
        if "PCTECORR" in hdus[0].header:
            hdus[0].header["PCTECORR"] = "PERFORM"
        hdus.writeto(target, output_verify="ignore")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["j94f05bgq_flt", "jbt122x8q_flc", "jdql01jxq_flc", "jeis02iqq_flt", "iepl0jltq_flt"]
)
def test_real_headers_go_through_the_command_intact(data, name, capsys):
    fill(data / "headers" / f"{name}.fits.gz", "a_flt.fits")
    assert command("correct", "a_flt.fits", "--strength", 1.01) == 0
    assert "warning" not in capsys.readouterr().err
    with fits.open("a_flt.fits") as old, fits.open("a_flc.fits") as new:
        assert new[0].header["PCTECORR"] == "COMPLETE"
        for before, after in zip(old, new, strict=True):
            kept = [cards_but(each.header, *OURS, *RENEWED) for each in (before, after)]
            assert kept[0] == kept[1]
            if after.name in ("SCI", "ERR"):
                assert np.isfinite(after.data).all()
                assert not np.array_equal(before.data, after.data)
            else:
                assert (
                    np.asarray(before.data).tobytes() == np.asarray(after.data).tobytes()
                    or before.data is after.data
                )
            # Sources without trails pass for readout cosmic rays, whose fit does not keep the sum.
            if after.name == "SCI":
                assert after.data.mean(dtype=float) == pytest.approx(
                    before.data.mean(dtype=float), rel=6e-3
                )


def test_a_real_raw_uvis_header_goes_through_the_command(data):
    with fits.open(data / "headers/iepl0jltq_raw.fits.gz") as hdus:
        for version in (1, 2):
            counts = np.full((2070, 4206), 2500, np.uint16)
            counts[1000, [1000, 3000]] += 3000
            hdus["SCI", version].data = counts
        hdus.writeto("a_raw.fits")
    assert command("correct", "a_raw.fits", "--readout-cosmic-rays", "none") == 0
    old, new = (read_exposure(name).chips for name in ("a_raw.fits", "a_raw_cte.fits"))
    for number in (1, 2):
        assert (new[number].data[1000, [1000, 3000]] > 3200).all()
        assert new[number].wcs.wcs.compare(old[number].wcs.wcs)


def test_a_real_uvis_subarray_goes_through_once_its_pctecorr_is_reset(data):
    source = data / "frames/idsj02axq_flc.fits.gz"
    assert command("correct", source, "-o", "refused.fits") == 1
    with fits.open(source) as hdus:
        hdus[0].header["PCTECORR"] = "PERFORM"
        hdus.writeto("a_flt.fits", output_verify="ignore")
    assert command("correct", "a_flt.fits") == 0
    with fits.open("a_flt.fits") as old, fits.open("a_flc.fits") as new:
        assert not np.array_equal(old[1].data, new[1].data)
        for before, after in zip(old[3:], new[3:], strict=True):
            assert cards_but(before.header) == cards_but(after.header)
            assert np.asarray(before.data).tobytes() == np.asarray(after.data).tobytes()
    places = [
        read_exposure(f"a_{n}.fits").chips[2].wcs.all_pix2world([[9, 400]], 0)
        for n in ("flt", "flc")
    ]
    assert_array_equal(*places)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_a_chips_wcs_has_the_distortion_tables(data):
    fill(data / "headers" / "jbt122x8q_flc.fits.gz", "a_flt.fits")
    ccd = read_exposure("a_flt.fits").chips[1]
    with fits.open("a_flt.fits") as hdus:
        expected = WCS(hdus["SCI", 2].header, hdus).all_pix2world([[110, 1910]], 0)
    assert ccd.wcs.cpdis1 is not None
    assert_array_equal(ccd.wcs.all_pix2world([[110, 1910]], 0), expected)
    fixed = correct_cte(ccd[1900:, 100:200])
    assert_allclose(fixed.wcs.all_pix2world([[10, 10]], 0), expected, rtol=0, atol=1e-6)
    fixed.write("cut.fits")
    again = read_exposure("cut.fits").chips[1]
    assert_allclose(again.wcs.all_pix2world([[10, 10]], 0), expected, rtol=0, atol=5e-6)


def test_the_real_cutout_goes_through_unharmed(data):
    ccd = bare(np.load(data / "frames" / "wfc-cutout.npy"))
    options = {"readout": Readout(parallel_offset=1000), "date": "2009-10-01", "read_noise": 4}
    again = correct_cte(add_cte(ccd, **options), noise_mitigation="none", **options)
    assert_allclose(again.data, ccd.data, atol=1)
    # It has no trails, so correcting it moves a little of the sky into the sources.
    fixed = correct_cte(ccd, **options).data
    assert np.median(fixed) == pytest.approx(np.median(ccd.data), abs=1)
    assert fixed.sum() == pytest.approx(ccd.data.sum(), rel=0.005)


def test_the_real_hrc_frame_goes_through_a_readout_unharmed(data):
    (raw,) = read_exposure(data / "frames" / "j8bt05njq_raw.fits.gz").chips.values()
    readout = Readout(section="[20:1043, *]", prescan="[14:19, *]", gain=2.2, read_noise=4.7)
    with pytest.raises(AcscteError, match="carries its bias"):
        correct_cte(raw, readout=readout)
    ccd = subtract_bias_level(raw, readout=readout)
    with pytest.warns(AcscteWarning, match="is for ACS/WFC"):
        change = correct_cte(ccd, readout=readout, model="wfc").data - ccd.data
    # Six weeks after launch there are hardly any traps.
    assert 0 < np.abs(change).max() < 0.01 * ccd.data.max()
    assert abs(change.mean()) < 1e-3
