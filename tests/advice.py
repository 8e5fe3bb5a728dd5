"""For each message that names a flag: an input that provokes it, and what its advice comes to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from helpers import GAINS, bare, raw_hdulist, scene

from acscte import (
    Readout,
    TrapModel,
    Traps,
    add_cte,
    correct_cte,
    correct_serial_cte,
    read_exposure,
)
from acscte.models import load_model
from acscte.simulation import make_field, simulate_exposure

# The frames are the far end of amplifier C, where trails are clear in few pixels.
ROWS, COLUMNS, SKIPPED, SKY = 512, 48, 1536, 40
DATE = "2020-01-01"
READOUT = f"--readout name=C,parallel_offset={SKIPPED}"

CORRECT = "correct a.fits -o out.fits"
FORWARD = "forward a.fits -o out.fits"
INJECT = "inject a.fits scene.fits --seed 1 -o out.fits"
INSPECT = "inspect a.fits -o out"
PHOTOMETRY = "photometry a.fits --psf psf.fits -o out.ecsv"
TWO_FILES = PHOTOMETRY.replace("a.fits", "a.fits b.fits")
CALIBRATE = "calibrate a.fits --strength-only -o out.ecsv"
TRAILS = "validate trails a.fits -o out"
NOISE = "validate noise a.fits -o out"
SHORT_DEEP = "validate short-deep a.fits a.fits --psf psf.fits -o out"
OFFSET = "validate offset a.fits a.fits --psf psf.fits -o out"
SHAPE = "validate shape a.fits a.fits --psf psf.fits -o out"
LOSSES = "losses --flux 1000 --sky 20 --date 2020-01-01 -o out.ecsv"
SIMULATE = "simulate --columns 8 -o out.fits"
DEMO = "demo -o out"

PAIRS = (SHORT_DEEP, OFFSET, SHAPE)
WITH_LISTS = (PHOTOMETRY, *PAIRS)
CORRECTING = (CORRECT, INJECT, INSPECT, TRAILS, NOISE, *WITH_LISTS)
TRANSFERRING = (FORWARD, *CORRECTING)
READING = (CALIBRATE, *TRANSFERRING)
# For advice that changes which file is given.
FILE_LAST = (
    "correct",
    "forward",
    "inspect",
    "photometry --psf psf.fits",
    "calibrate --strength-only",
    "validate trails",
    "validate noise",
    *(f"validate {test} a.fits" for test in ("short-deep", "offset", "shape")),
)


@dataclass
class Scenario:
    """A message that names ``flag``, and the commands that print it."""

    flag: str
    #: Words that one string in the source has, by which the message and its module are found.
    says: str
    commands: tuple[str, ...]
    #: Writes the faulty input, over that of `write_usual_files`.
    prepare: Callable[[], object] = lambda: None
    #: The arguments that follow the command in its first run, and in its second. In the second,
    #: {name} stands for the number that the message gives as name=.
    given: str = ""
    advised: str = ""

    @property
    def is_shared(self):
        """Whether the message is from code that the commands for exposures have in common."""
        return any(line.startswith(("correct", "forward")) for line in self.commands)


@cache
def simulated(**options):
    stars = make_field(columns=COLUMNS, stars=400, galaxies=0, rates=(5, 100))
    usual = {"date": DATE, "exposure_time": 400, "sky": SKY, "warm_fraction": 0.05}
    return simulate_exposure(stars, columns=COLUMNS, cosmic_rays=0, **usual | options)


@cache
def _far_end(**options):
    simulated(**options).exposure.write("whole.fits")
    with fits.open("whole.fits") as whole:
        hdus = whole[:4]
        hdus[0].header.update(NEXTEND=3, CCDAMP="C", SUBARRAY=True)
        for hdu in hdus[1:]:
            hdu.data = hdu.data[SKIPPED:]
            hdu.header.update(LTV2=-SKIPPED, SIZAXIS2=ROWS, CRPIX2=hdu.header["CRPIX2"] - SKIPPED)
        if not options.get("pipeline"):  # Else the warm pixels' trails would not be measured.
            hdus[0].header["DARKCORR"] = "OMIT"
            hdus[3].data[:] = 0
        hdus.writeto(content := BytesIO())
    Path("whole.fits").unlink()
    return content.getvalue()


def frame(**options):
    """Return a sound FLT, which the caller may change."""
    return fits.open(BytesIO(_far_end(**options)))


def save(hdus, name="a.fits", **cards):
    """Write a file with other values of some cards; None removes a card."""
    for keyword, value in cards.items():
        for hdu in [hdu for hdu in hdus if keyword in hdu.header] or hdus[:1]:
            hdu.header[keyword] = value
            if value is None:
                del hdu.header[keyword]
    hdus.writeto(name, overwrite=True)


def write_scene(shape):
    header = fits.Header({"BUNIT": "ELECTRONS"})
    fits.writeto("scene.fits", np.ones(shape, "f4"), header, overwrite=True)


def write_usual_files():
    """Write what the commands above name."""
    save(frame())
    write_scene((ROWS, COLUMNS))
    y, x = np.mgrid[-50:51, -50:51] / 4
    psf = np.exp(-(x**2 + y**2) / 1.5) / (1.5 * np.pi)
    nodes = {f"IPSFX{n + 1:02}": 512 * n for n in range(9)}
    nodes |= {f"JPSFY{n + 1:02}": 512 * (n - (n > 4)) for n in range(10)}
    header = fits.Header({"NXPSFS": 9, "NYPSFS": 10, **nodes})
    fits.writeto("psf.fits", np.array([psf] * 90, "f4"), header)


def flt(**cards):
    """Return a writer of the usual frame with other cards."""
    return lambda: save(frame(), **cards)


def in_counts(**cards):
    """Return a writer of the usual frame in DN, for which the gain matters."""

    def prepare():
        hdus = frame()
        for hdu in hdus[1:3]:
            hdu.data = hdu.data / GAINS["C"]
        save(hdus, BUNIT="COUNTS", **cards)

    return prepare


def raw(prescan=24, camera=None, **cards):
    """Return a writer of a raw frame and of its bias frame."""

    def prepare():
        counts = np.pad(frame()[1].data / GAINS["C"], ((0, 0), (prescan, 0)))
        place = {"origin": (-prescan, SKIPPED), "amplifiers": "C", "EXPSTART": 58849.0}
        place |= camera or {}
        save(raw_hdulist(counts, **place), **cards)
        save(raw_hdulist(0 * counts, **place, IMAGETYP="BIAS"), "bias.fits")
        write_scene(counts.shape)

    return prepare


def flt_and_bias_frame():
    raw(prescan=0)()
    save(frame())


def pipeline_flt(**cards):
    """Return a writer of an FLT less a superdark, and of its reference files in $jref."""

    def prepare():
        made = simulated(pipeline=True)
        made.write_references("jref")
        dark = frame(pipeline=True)[0].header["DARKFILE"].removeprefix("jref$")
        made.references[dark].writeto("dark.fits")
        save(frame(pipeline=True), **cards)

    return prepare


def blank_with_two_libraries():
    hdus = frame()
    hdus[1].data = np.random.default_rng(0).normal(SKY, 7.5, (ROWS, COLUMNS)).astype("f4")
    save(hdus)
    Path("one.csv").write_text("x,y\n20,200\n")
    Path("STDPSF_F814W.fits").write_bytes(Path("psf.fits").read_bytes())


def with_flat():
    pipeline_flt()()
    flat = frame(pipeline=True)[0].header["PFLTFILE"].removeprefix("jref$")
    Path("jref", flat).rename("flat.fits")


def with_constant_errors():
    pipeline_flt()()
    hdus = frame(pipeline=True)
    hdus["ERR"].data[:] = 7
    save(hdus)


def with_vignetting():
    pipeline_flt()()
    hdus = frame(pipeline=True)
    for name in ("SCI", "ERR"):
        hdus[name].data[-ROWS // 4 :] /= 0.4
    save(hdus)
    flat = Path("jref", hdus[0].header["PFLTFILE"].removeprefix("jref$"))
    with fits.open(flat, "update") as flats:
        flats["SCI"].data[-ROWS // 4 :] *= 0.4


def few_stars():
    hdus = frame()
    hdus["SCI"].data[ROWS // 8 :] = frame(dark=True, seed=1)["SCI"].data[ROWS // 8 :] + SKY
    save(hdus)


def second_exposure(**cards):
    """Return a writer of another exposure of the same field."""
    return lambda: save(frame(seed=1), "b.fits", **cards)


def without_sky():
    hdus = frame()
    hdus["SCI"].data -= SKY
    save(hdus)


def flipped():
    hdus = frame()
    for hdu in hdus[1:]:
        hdu.data = hdu.data[::-1]
    save(hdus)


def after_step(step, name="a.fits"):
    """Return a writer of the usual frame as a step leaves it."""

    def prepare():
        exposure = read_exposure(frame())
        exposure.chips[2] = step(exposure.chips[2])
        exposure.write(name, overwrite=True)

    return prepare


def own_model(traps=None, **changes):
    """Return a writer of the default model, with changes to it and to its parallel traps."""

    def prepare():
        model = load_model("wfc")
        parallel = model.parallel.replace(**traps or {})
        model.replace(parallel=parallel, **changes).write("model.ecsv")

    return prepare


def binned(**cards):
    save(frame(), BINAXIS1=2, BINAXIS2=2, **cards)
    own_model(binning=(2, 2))()


def binned_stis():
    save(frame(), **STIS, BINAXIS1=2, BINAXIS2=2, ATODGAIN=1.0)
    own_model(binning=(2, 2), detector="STIS/CCD")()


def existing_outputs():
    Path("out").mkdir()
    for name in ("out.fits", "out.ecsv", "out/report.html", "out/demo.png"):
        Path(name).touch()


def undated_second_frame():
    save(frame(), "b.fits", **UNDATED)


def superdark():
    hdus = frame()
    hdus["SCI"].data = (hdus["SCI"].data - SKY) / 400
    save(hdus, FILETYPE="DARK", BUNIT="ELECTRONS/S", **UNDATED)


def darks(count, rows, share, release_profile=None):
    """Return a writer of darks of a CCD with only parallel traps, in the folder darks."""

    def prepare():
        model = load_model("wfc")
        if release_profile:
            traps = Traps(charge=[1], trap_density=[0.1], release_profile=release_profile)
            model = model.replace(parallel=traps)
        charge = bare(scene((rows, 100), share=share))
        readout = Readout(parallel_offset=2048 - rows)
        trailed = add_cte(charge, model=model, readout=readout, date=DATE, serial=False)
        Path("darks").mkdir()
        for seed in range(count):
            noise = np.random.default_rng(seed).normal(0, 4, charge.shape)
            header = fits.Header({"BUNIT": "ELECTRONS", "EXPSTART": 58849.0, "EXPTIME": 900})
            fits.writeto(f"darks/{seed}.fits", trailed.data + noise, header)

    return prepare


def of_darks(rows):
    """Return the command that calibrates what `darks` writes."""
    return f"calibrate darks -o out.ecsv --readout read_noise=4,parallel_offset={2048 - rows}"


def true_stars():
    """Return x and y (from 0), ra, dec and flux of the frame's stars."""
    truth = simulated().truth
    stars = truth[(truth["kind"] == "star") & (truth["chip"] == 2) & (truth["y"] > SKIPPED)]
    x, y = np.array(stars["x"]), np.array(stars["y"]) - SKIPPED
    ra, dec = WCS(frame()[1].header, fix=False).pixel_to_world_values(x, y)
    return {"x": x, "y": y, "ra": ra, "dec": dec, "flux": np.array(stars["flux"])}


def star_list(columns, prepare=lambda: None):
    """Return a writer of the list that ``columns`` makes of `true_stars`."""

    def write():
        prepare()
        Table(columns(**true_stars())).write("list.csv")

    return write


def pixels(x, y, **_):
    return {"x": x, "y": y}


def moving(ra, dec, **_):
    return {"ra": ra, "dec": dec, "pmra": np.ones_like(ra), "pmdec": np.ones_like(ra)}


def from_one(x, y, ra, dec, **_):
    return {"x": x + 1, "y": y + 1, "ra": ra, "dec": dec}


def timeless():
    """Write a frame without a date, and a model that needs none."""
    save(frame(), **UNDATED)
    traps = load_model("wfc").parallel.replace(time_law=None)
    TrapModel(name="timeless", parallel=traps).write("model.ecsv")


def text_file(name, text):
    return lambda: Path(name).write_text(text)


UNDATED = {"EXPSTART": None, "EXPEND": None, "DATE-OBS": None}
NO_GAIN = {"ATODGNC": None, "CCDGAIN": None}
NO_WCS = dict.fromkeys(("CTYPE1", "CTYPE2", "CRVAL1", "CRVAL2", "CD1_1", "CD2_2", "CD1_2", "CD2_1"))
STIS = {
    "INSTRUME": "STIS",
    "DETECTOR": "CCD",
    "CCDAMP": "A",
    "CCDCHIP": None,
    "LTV2": -512,
    "READNSE": 4.0,
}
UVIS = {"INSTRUME": "WFC3", "DETECTOR": "UVIS", "CCDGAIN": 1.5}
LIST = "--stars list.csv"
OWN_MODEL = "--model model.ecsv"
DATED = own_model(meta={"measured_dates": [55000.0, 56000.0]})
ONE_ITERATION = own_model({"iterations": 1}, noise_mitigation="none")

HEADERS = [
    Scenario("--date", "the date (EXPSTART", READING, flt(**UNDATED), advised=f"--date {DATE}"),
    Scenario("--readout", "the geometry (", READING, flt(LTV1=None, LTV2=None), advised=READOUT),
    Scenario("--gain", "the gain (", READING, in_counts(**NO_GAIN), advised="--gain 2"),
    Scenario(
        "--read-noise",
        "the read noise (",
        CORRECTING,
        flt(READNSEC=None, CCDGAIN=None),
        advised="--read-noise 4",
    ),
    Scenario(
        "--readout",
        "only unbinned frames",
        READING,
        binned,
        given=OWN_MODEL,
        advised=f"{OWN_MODEL} {READOUT}",
    ),
    Scenario(
        "--background",
        "are in DN",
        READING,
        flt(**STIS, CCDGAIN=None, FLSHCORR="COMPLETE", MEANFLSH=4.0),
        advised="--background 4",
    ),
    Scenario(
        "--gain",
        "no calibrated gain",
        READING,
        in_counts(ATODGNC=None, CCDGAIN=1.9),
        advised="--gain 2",
    ),
    Scenario(
        "--readout",
        "geometry and traps are not",
        READING,
        flt(INSTRUME="OTHER"),
        given="--model wfc",
        advised=f"--model wfc {READOUT},read_noise=4",
    ),
    Scenario(
        "--readout",
        "distance to the register is unknown",
        READING,
        flt(TRIMIM="trim_image"),
        advised=f"{READOUT},chip=2,register=bottom,amplifier=left,serial_offset=0",
    ),
    Scenario(
        "--readout",
        "through both its registers",
        READING,
        flt(DETECTOR="HRC", CCDAMP="AD", EXPSTART=54000.0),
        advised="--readout name=C,parallel_offset=512",
    ),
    Scenario(
        "--readout",
        "part of a binned frame",
        READING,
        binned_stis,
        given=OWN_MODEL,
        advised=f"{OWN_MODEL} --readout name=A",
    ),
    Scenario("--unit", "It has no BUNIT", READING, flt(BUNIT=None), advised="--unit electron"),
    Scenario("--date", "superdark has no date", (CORRECT,), superdark, advised=f"--date {DATE}"),
]

BIAS = [
    Scenario("--bias", "Only the prescan level", READING, raw(), advised="--bias bias.fits"),
    Scenario(
        "--bias",
        "level has already been subtracted",
        (CORRECT, FORWARD, INJECT, INSPECT, CALIBRATE),
        flt_and_bias_frame,
        given="--bias bias.fits",
    ),
    Scenario(
        "--bias",
        "bias frame has already been subtracted",
        READING,
        raw(BIASCORR="COMPLETE"),
        given="--bias bias.fits",
    ),
    Scenario(
        "--readout",
        "by which its prescan is found",
        READING,
        raw(LTV1=None, LTV2=None),
        advised=f"{READOUT},prescan=[1:24,1:{ROWS}],section=[25:{24 + COLUMNS},1:{ROWS}]",
    ),
    Scenario(
        "--bias",
        "usual bias level",
        READING,
        raw(prescan=0, camera=UVIS),
        advised="--bias bias.fits",
    ),
    Scenario(
        "--bias", "no prescan from which", READING, raw(prescan=0), advised="--bias bias.fits"
    ),
]

REFERENCES = [
    Scenario(
        "--references",
        "and not an exposure",
        FILE_LAST,
        with_flat,
        given="flat.fits",
        advised="a.fits --references flat.fits",
    ),
    Scenario(
        "--references",
        "and not an exposure",
        ("inject --seed 1",),
        with_flat,
        given="flat.fits scene.fits",
        advised="a.fits scene.fits --references flat.fits",
    ),
    Scenario(
        "--references",
        "cannot be recovered from ERR",
        READING,
        with_constant_errors,
        advised="--references header",
    ),
    Scenario(
        "--references",
        "The flat falls to about",
        READING,
        with_vignetting,
        advised="--references header",
    ),
    Scenario(
        "--references",
        "read for Hubble's pipelines",
        READING,
        flt(INSTRUME="OTHER"),
        given=f"--model wfc {READOUT},read_noise=4 --references header",
        advised=f"--model wfc {READOUT},read_noise=4",
    ),
    Scenario(
        "--references",
        "for a binned image",
        READING,
        lambda: binned(DARKCORR="COMPLETE"),
        given=f"{OWN_MODEL} {READOUT} --references header",
        advised=f"{OWN_MODEL} {READOUT}",
    ),
    Scenario(
        "--references",
        "although that step was done",
        READING,
        pipeline_flt(DARKFILE="N/A"),
        given="--references header",
        advised="--references dark.fits",
    ),
    Scenario(
        "--references",
        "cannot be checked. Use",
        READING,
        pipeline_flt(MEANDARK=None),
        given="--references header",
    ),
    Scenario(
        "--references",
        "A dark has been subtracted",
        (TRAILS,),
        with_constant_errors,
        advised="--references header",
    ),
]

PIXELS = [
    Scenario(
        "--background",
        "A sky seems",
        (CALIBRATE, *CORRECTING),
        without_sky,
        advised=f"--background {SKY + 4}",
    ),
    Scenario(
        "--readout",
        "so the correction adds to them",
        CORRECTING,
        flipped,
        advised=f"{READOUT},register=top",
    ),
]

REPEATS = [
    Scenario(
        "--overwrite",
        "exists. Choose another name",
        # The suite takes a minute, so its one run in test_validation.py follows this advice.
        (*READING, LOSSES, SIMULATE, DEMO),
        existing_outputs,
        advised="--overwrite",
    ),
    Scenario(
        "--force", "or repeat the step", (CORRECT,), after_step(correct_cte), advised="--force"
    ),
    Scenario("--force", "or repeat the step", (FORWARD,), after_step(add_cte), advised="--force"),
    Scenario(
        "--no-serial",
        "Leave serial CTE out with",
        CORRECTING,
        after_step(correct_serial_cte),
        advised="--no-serial",
    ),
    Scenario(
        "--force",
        "Leave serial CTE out with",
        CORRECTING,
        after_step(correct_serial_cte),
        advised="--force",
    ),
    Scenario(
        "--against",
        "starts from the trails",
        ("inspect -o out",),
        after_step(correct_cte, "b.fits"),
        given="b.fits",
        advised="a.fits --against b.fits",
    ),
    Scenario(
        "--against",
        "are needed with their trails",
        ("validate galaxies -o out",),
        after_step(correct_cte, "b.fits"),
        given="b.fits",
        advised="a.fits --against b.fits",
    ),
]

MODELS = [
    Scenario(
        "--strength",
        "Measure it on the exposure itself",
        CORRECTING,
        DATED,
        given=OWN_MODEL,
        advised=f"{OWN_MODEL} --strength auto",
    ),
    Scenario(
        "--strength",
        "on a real exposure",
        (FORWARD, LOSSES),
        DATED,
        given=OWN_MODEL,
        advised=f"{OWN_MODEL} --strength 1.1",
    ),
    Scenario(
        "--no-serial",
        "has no serial traps",
        (*TRANSFERRING, SIMULATE),
        own_model(serial=None),
        given=f"{OWN_MODEL} --serial",
        advised=f"{OWN_MODEL} --no-serial",
    ),
    Scenario(
        "--no-column-scale",
        "The model scales",
        READING,
        own_model({"column_scale": np.ones((1, 8)), "column_scale_transfers": None}),
        given=OWN_MODEL,
        advised=f"{OWN_MODEL} --no-column-scale",
    ),
    Scenario(
        "--passes",
        "a small packet holds",
        TRANSFERRING,
        given="--model ab2010",
        advised="--model ab2010 --passes {passes}",
    ),
    Scenario(
        "--iterations",
        "has not converged",
        CORRECTING,
        ONE_ITERATION,
        given=OWN_MODEL,
        advised=f"{OWN_MODEL} --iterations 5",
    ),
    Scenario(
        "--strength",
        "strength='auto' (--",
        (INSPECT,),
        given="--strength 0.5",
        advised="--strength auto",
    ),
    Scenario(
        "--strength",
        "Correct with ",
        ("inspect a.fits b.fits -o out",),
        lambda: save(frame(seed=1), "b.fits"),
        given="--strength 0.5",
        advised="--strength {strength}",
    ),
]

CALIBRATION = [
    Scenario(
        "--strength-only",
        "Reference files have a use only",
        ("calibrate a.fits --references dark.fits",),
        pipeline_flt(),
        advised="--strength-only",
    ),
    Scenario(
        "--strength-only",
        "has a use only with",
        ("calibrate a.fits --model wfc",),
        advised="--strength-only",
    ),
    Scenario(
        "--date",
        "Some frames have a date",
        ("calibrate a.fits b.fits --strength-only",),
        undated_second_frame,
        advised=f"--date {DATE}",
    ),
    Scenario(
        "--bias",
        "It is a bias frame",
        ("calibrate --strength-only a.fits",),
        raw(),
        given="bias.fits",
        advised="--bias bias.fits",
    ),
    Scenario(
        "--strength-only",
        "Use longer or larger darks",
        (of_darks(300),),
        darks(3, 300, 0.005),
        given="--method warm-pixels",
        advised="--method warm-pixels --strength-only",
    ),
    Scenario(
        "--strength-only",
        "Or fit only a strength",
        (of_darks(300),),
        darks(1, 300, 0.003),
        advised="--strength-only",
    ),
    Scenario(
        "--method",
        "telling warm pixels from cosmic rays",
        (of_darks(1000),),
        darks(1, 1000, 0.01),
        given="--method warm-pixels",
        advised="--method symmetry",
    ),
    Scenario(
        "--strength-only",
        "Fit a model of their own",
        (of_darks(1000),),
        darks(1, 1000, 0.01, release_profile=[4, 1]),
        given="--strength-only",
    ),
]

LISTS = [
    Scenario(
        "--columns",
        "No proper motions are applied",
        WITH_LISTS,
        star_list(lambda ra, dec, **_: {"ra": ra, "dec": dec, "east": 0 * ra, "north": 0 * ra}),
        given=f"{LIST} --epoch 2016",
        advised=f"{LIST} --epoch 2016 --columns pmra=east,pmdec=north",
    ),
    Scenario(
        "--stars",
        "describes a star list",
        (PHOTOMETRY,),
        star_list(pixels),
        given="--origin 0",
        advised=f"--origin 0 {LIST}",
    ),
    Scenario(
        "--columns",
        "Keep one, or name",
        WITH_LISTS,
        star_list(lambda x, y, **_: {"x": x, "X": x + 5, "y": y}),
        given=LIST,
        advised=f"{LIST} --columns x=x",
    ),
    Scenario(
        "--columns",
        "neither x and y nor",
        WITH_LISTS,
        star_list(lambda x, y, **_: {"col1": x, "col2": y}),
        given=LIST,
        advised=f"{LIST} --columns x=col1,y=col2",
    ),
    Scenario(
        "--epoch",
        "Give the year",
        WITH_LISTS,
        star_list(lambda **stars: moving(**stars) | {"epoch": np.full_like(stars["x"], 57388)}),
        given=LIST,
        advised=f"{LIST} --epoch 2016.0",
    ),
    Scenario(
        "--origin",
        "first pixel is probably",
        (PHOTOMETRY,),
        star_list(lambda x, y, **_: pixels(x + 1, y + 1)),
        given=LIST,
        advised=f"{LIST} --origin 1",
    ),
    Scenario(
        "--columns",
        "are swapped",
        (PHOTOMETRY,),
        star_list(lambda x, y, **_: pixels(y, x)),
        given=LIST,
        advised=f"{LIST} --columns x=y,y=x",
    ),
    Scenario(
        "--columns",
        "no column mag or flux",
        (SHORT_DEEP,),
        star_list(lambda x, y, flux, **_: {"x": x, "y": y, "mine": -2.5 * np.log10(flux)}),
        given="--catalogue list.csv",
        advised="--catalogue list.csv --columns mag=mine",
    ),
    Scenario(
        "--epoch",
        "has no epoch",
        WITH_LISTS,
        star_list(moving),
        given=LIST,
        advised=f"{LIST} --epoch 2016",
    ),
    Scenario(
        "--date",
        "has no date. Give it",
        WITH_LISTS,
        star_list(moving, timeless),
        given=f"{LIST} --epoch 2016 --model model.ecsv",
        advised=f"{LIST} --epoch 2016 --model model.ecsv --date {DATE}",
    ),
    Scenario(
        "--origin",
        "Check where x and y start",
        WITH_LISTS,
        star_list(from_one),
        given=LIST,
        advised=f"{LIST} --origin 1",
    ),
    Scenario(
        "--columns",
        "Check where x and y start",
        WITH_LISTS,
        star_list(from_one),
        given=LIST,
        advised=f"{LIST} --columns ra=ra,dec=dec",
    ),
    Scenario(
        "--columns",
        "To confirm that",
        WITH_LISTS,
        star_list(lambda x, y, ra, dec, **_: {"x": x[::-1], "y": y / 2, "ra": ra, "dec": dec}),
        given=LIST,
        advised=f"{LIST} --columns ra=ra,dec=dec",
    ),
    Scenario(
        "--columns",
        "do not show which are right",
        WITH_LISTS,
        star_list(lambda x, y, ra, dec, **_: {"x": x[::-1], "y": y[::-1], "ra": ra, "dec": dec}),
        given=LIST,
        advised=f"{LIST} --columns x=x,y=y",
    ),
    Scenario(
        "--psf",
        "building a PSF takes",
        tuple(line.replace(" --psf psf.fits", "") for line in WITH_LISTS),
        few_stars,
        advised="--psf psf.fits",
    ),
    Scenario(
        "--strength",
        "fit it without trails",
        (PHOTOMETRY,),
        flt(PCTECORR="COMPLETE"),
        advised="--strength {strength}",
    ),
    Scenario(
        "--encircled-energy",
        "as far as the PSF reaches",
        (PHOTOMETRY,),
        given="--aperture 40",
        advised="--encircled-energy 0.91",
    ),
    Scenario(
        "--encircled-energy",
        "One encircled_energy cannot hold",
        (TWO_FILES,),
        second_exposure(FILTER1="F814W"),
        given="--encircled-energy 0.9",
        advised="--encircled-energy F606W=0.91,F814W=0.9",
    ),
    Scenario(
        "--psf",
        "few bright stars to check a PSF",
        ("photometry a.fits --stars one.csv -o out.ecsv",),
        blank_with_two_libraries,
        given="--psf STDPSF_F814W.fits",
        advised="--psf F606W=psf.fits,F814W=STDPSF_F814W.fits",
    ),
    Scenario(
        "--visit",
        "Each exposure was fitted by itself",
        (TWO_FILES,),
        second_exposure(),
        advised="--visit visit.ecsv",
    ),
    Scenario(
        "--match",
        "no sky coordinates",
        PAIRS,
        flt(**NO_WCS),
        given="--match wcs",
        advised="--match offset",
    ),
]

PREDICTIONS = [
    Scenario(
        "--date",
        "or a --catalogue with",
        ("losses --flux 1000 --sky 20",),
        advised=f"--date {DATE}",
    ),
    Scenario(
        "--catalogue",
        "or a --catalogue with",
        ("losses --flux 1000 --sky 20",),
        text_file("list.csv", f"date\n{DATE}\n"),
        advised="--catalogue list.csv",
    ),
    Scenario(
        "--half-light-radius",
        "has a shape but no size",
        (LOSSES,),
        given="--axis-ratio 0.5",
        advised="--axis-ratio 0.5 --half-light-radius 2",
    ),
    Scenario(
        "--columns",
        "no rows with any of",
        (f"losses --sky 20 --date {DATE} --catalogue list.csv",),
        text_file("list.csv", "name,mine\na,1000\n"),
        advised="--columns flux=mine",
    ),
    Scenario(
        "--columns",
        "Keep one, or name",
        (f"losses --sky 20 --date {DATE} --catalogue list.csv",),
        text_file("list.csv", "flux,FLUX\n500,1000\n"),
        advised="--columns flux=FLUX",
    ),
    Scenario(
        "--pipeline",
        "A post-flash needs",
        (SIMULATE,),
        given="--flash 10",
        advised="--flash 10 --pipeline",
    ),
    Scenario(
        "--pipeline",
        "No pipeline of",
        (SIMULATE.replace("out.fits", "out_flt.fits"),),
        given="--model wfpc2 --pipeline",
        advised="--model wfpc2",
    ),
    Scenario(
        "--flash",
        "has no post-flash",
        (SIMULATE,),
        given="--model stis --pipeline --flash 10",
        advised="--model stis --pipeline",
    ),
]

SCENARIOS = [
    *HEADERS,
    *BIAS,
    *REFERENCES,
    *PIXELS,
    *REPEATS,
    *MODELS,
    *CALIBRATION,
    *LISTS,
    *PREDICTIONS,
]
