"""The manual's three routes through STScI's own programs, where those are on PATH.

Each must give what acscte makes of the pipeline's FLT with the reference files.
"""

import numpy as np
import stsci_programs as stsci
from astropy.io import fits
from helpers import command
from stsci_programs import complete, needs, run

from acscte.simulation import make_field, simulate_exposure

# Outside the models' data there would be a warning.
DATES = {"wfc": "2012-06-01", "uvis": "2014-06-01", "stis": "2011-06-01"}


def write_raw(model, **options):
    """Write field_raw.fits and its reference files; return the name of its DARKFILE."""
    field = make_field(stars=3000, galaxies=0)
    made = simulate_exposure(
        field, kind="raw", pipeline=True, model=model, date=DATES[model], strength=0, **options
    )
    made.exposure.write("field_raw.fits")
    made.write_references(".")
    return fits.getval("field_raw.fits", "DARKFILE")


def set_cards(name, **cards):
    with fits.open(name, "update") as hdus:
        complete(hdus[0].header, **cards)
        return hdus[0].header.copy()


def assert_same_flc(route):
    assert command("correct", "field_flt.fits", "--references", ".", "-o", "ours_flc.fits") == 0
    with fits.open(route) as theirs, fits.open("ours_flc.fits") as ours:
        chips = [hdu.ver for hdu in theirs if hdu.name == "SCI"]
        for chip in chips:
            wanted, flt = theirs["SCI", chip].data, fits.getdata("field_flt.fits", ("SCI", chip))
            assert np.abs(wanted - flt).max() > 20
            # Rounding tips a few decisions of the noise filter, and on readout cosmic rays.
            is_same = np.isclose(ours["SCI", chip].data, wanted, rtol=1e-6, atol=0.01)
            assert is_same.mean() > 1 - 2e-5
            np.testing.assert_array_equal(ours["DQ", chip].data, theirs["DQ", chip].data)


@needs("acsccd.e", "acs2d.e")
def test_acsccd_acscte_acs2d():
    dark = write_raw("wfc", flash=10)
    header = set_cards("field_raw.fits", BIASCORR="OMIT", PCTECORR="OMIT")
    stsci.write_ccd_table(header, 2.0, 4.2)
    stsci.write_overscan_table(
        header,
        NX=4144,
        NY=2068,
        TRIMX1=24,
        TRIMX2=24,
        TRIMY1=(20, 0),
        TRIMY2=(0, 20),
        BIASSECTA1=19,
        BIASSECTA2=24,
        BIASSECTB1=4121,
        BIASSECTB2=4126,
    )
    run("acsccd.e", "field_raw.fits")
    run("acs2d.e", "field_blv_tmp.fits")

    assert command("correct", "field_blv_tmp.fits", dark.removeprefix("jref$")) == 0
    fits.setval("field_blc_tmp.fits", "DRKCFILE", value=dark.replace("_drk", "_dkc"))
    run("acs2d.e", "field_blc_tmp.fits")
    assert_same_flc("field_flc.fits")


@needs("wf3ccd.e", "wf32d.e")
def test_wf3ccd_acscte_wf32d():
    dark = write_raw("uvis", flash=12)
    header = set_cards("field_raw.fits", BIASCORR="OMIT", PCTECORR="OMIT")
    stsci.write_ccd_table(header, 1.56, 3.1, bias=2500.0)
    stsci.write_overscan_table(
        header,
        NX=4206,
        NY=2070,
        TRIMX1=25,
        TRIMX2=25,
        TRIMX3=30,
        TRIMX4=30,
        TRIMY1=(19, 0),
        TRIMY2=(0, 19),
        BIASSECTA1=6,
        BIASSECTA2=22,
        BIASSECTB1=4185,
        BIASSECTB2=4201,
        BIASSECTC1=2090,
        BIASSECTC2=2102,
        BIASSECTD1=2105,
        BIASSECTD2=2117,
    )
    # A real post-flash file is laid out as a raw chip.
    with fits.open(header["FLSHFILE"].removeprefix("iref$"), "update") as hdus:
        for hdu in hdus[1:]:
            rows = (19, 0) if hdu.header["CCDCHIP"] == 1 else (0, 19)
            hdu.data = np.pad(np.insert(hdu.data, [2048] * 60, 0, axis=1), (rows, (25, 25)))
            hdu.header.update(LTV1=25.0, LTV2=float(rows[0]))
    run("wf3ccd.e", "field_raw.fits", "field_blv_tmp.fits")
    run("wf32d.e", "field_blv_tmp.fits", "field_flt.fits", "-dark", "-flat")

    assert command("correct", "field_blv_tmp.fits", "--references", ".") == 0
    assert command("correct", dark.removeprefix("iref$")) == 0
    fits.setval("field_blc_tmp.fits", "DRKCFILE", value=dark.replace("_drk", "_dkc"))
    run("wf32d.e", "field_blc_tmp.fits", "field_flc.fits", "-dark", "-flat")
    assert_same_flc("field_flc.fits")


@needs("cs0.e", "cs1.e")
def test_cs1_acscte_cs0():
    dark = write_raw("stis")
    cards = {"LFLTFILE": "oref$lfl.fits", "BIASFILE": "oref$bia.fits", "EXPSCORR": "OMIT"}
    header = set_cards("field_raw.fits", TEXPTIME=100.0, **cards)
    stsci.write_ccd_table(header, 1.0, 5.6, bias=1130.0)
    with fits.open("field_raw.fits", "update") as hdus:
        for hdu in hdus[1:]:
            hdu.header.update({key: header[key] for key in ("EXPTIME", "EXPSTART", "EXPEND")})
            hdu.header["OCCDHTAV"] = 21.0
    random = np.random.default_rng(0)
    bias, coarse = random.normal(3, 0.5, (1024, 1024)), random.normal(1, 0.03, (16, 16))
    stsci.write_reference("bia.fits", "CCD BIAS IMAGE", header, {1: (bias, 0.1, 0)})
    binned = {"LTM1_1": 1 / 64, "LTM2_2": 1 / 64, "LTV1": 0.5 - 1 / 128, "LTV2": 0.5 - 1 / 128}
    kind = "LOW-ORDER FLATFIELD IMAGE"
    stsci.write_reference("lfl.fits", kind, header, {1: (coarse, 0, 0)}, **binned)
    run("cs0.e", "field_raw.fits")

    run("cs1.e", "field_raw.fits", "field_blv_tmp.fits", "-blev", "-bias")
    assert command("correct", "field_blv_tmp.fits", "-o", "fixed_raw.fits") == 0
    assert command("correct", dark.removeprefix("oref$")) == 0
    fits.setval("fixed_raw.fits", "DARKFILE", value=dark.replace("_drk", "_dkc"))
    run("cs0.e", "fixed_raw.fits")
    assert_same_flc("fixed_flt.fits")
