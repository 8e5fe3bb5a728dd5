"""Real frames: models are fitted on some pixels, and judged on others."""

import pytest
import real_frames as real
from astropy.io import fits
from helpers import command

from acscte import AcscteWarning, Readout, correct_cte, measure_strength
from acscte.calibration import calibrate
from acscte.validation import validate_trails

pytestmark = [
    pytest.mark.filterwarnings("ignore:Only the prescan"),
    pytest.mark.usefixtures("without_pdfs"),
]
NEOSSAT = "section=[51:1050,*],prescan=[3:15,*],amplifier=right,gain=1.1,read_noise=8"
STIS = "section=[12:520,12:1030],prescan=[2:9,*],register=top,amplifier=right,gain=1,read_noise=4"


@pytest.fixture(scope="module")
def neossat_model(data):
    chips = real.levelled(data / real.NEOSSAT, real.neossat(51, 550))
    return calibrate(chips, readout=real.neossat(51, 550)).model


def test_one_half_of_the_neossat_dark_corrects_the_other(data, neossat_model):
    options = {"model": neossat_model, "readout": real.neossat(551, 1050)}
    ccd = real.levelled(data / real.NEOSSAT, options["readout"])[1]
    before, after = (real.neossat_trail(c, 551, 1050) for c in (ccd, correct_cte(ccd, **options)))
    assert before[0] > 250
    assert abs(after[0]) < 0.05 * before[0]
    assert before[2] > 0.3
    assert abs(after[2]) < 0.03
    assert validate_trails(ccd, **options).meta["verdict"] == "pass"
    assert validate_trails(ccd, strength=0.4, **options).meta["verdict"] == "fail"


@pytest.mark.slow
def test_the_commands_run_on_neossat(data, neossat_model, capsys):
    neossat_model.write("neossat.ecsv")
    frame = [data / real.NEOSSAT, "--unit", "adu", "--readout", NEOSSAT]
    assert command("correct", *frame, "--model", "neossat.ecsv", "-o", ".") == 0
    assert command("inspect", *frame, "--model", "neossat.ecsv") == 0
    assert "cannot describe" not in capsys.readouterr().err
    assert command("calibrate", *frame, "--strength-only") == 0
    assert "'wfc' cannot describe these trails" in capsys.readouterr().err
    assert command("inspect", *frame, "--strength", "auto", "-o", "wfc") == 1


@pytest.mark.slow
def test_one_stis_file_corrects_another_and_a_later_one(data):
    first, second, later = (
        data / f"frames/o5650{name}_raw.fits.gz" for name in ("2020", "2030", "3010")
    )
    flags = ["--readout", STIS, "--model", "stis.ecsv"]
    assert command("calibrate", first, *flags[:2], "-o", "stis.ecsv") == 0
    chips = real.levelled(second, real.STIS)
    fixed = {n: correct_cte(c, model="stis.ecsv", readout=real.STIS) for n, c in chips.items()}
    before, after = real.stis_trail(chips)[0], real.stis_trail(fixed)[0]
    assert before > 20
    assert abs(after) < 0.15 * before
    assert command("inspect", second, *flags) == 0
    assert command("inspect", later, *flags) != 0
    assert command("correct", later, *flags, "--strength", "auto", "-o", "later.fits") == 0
    # Goudfrooij et al. (2006): losses grow as the time since MJD 49983.
    growth = (51809 - 49983) / (51453 - 49983)
    header = fits.getheader("later.fits")
    assert header["CTEPSTRN"] == pytest.approx(growth, abs=2 * header["CTEPSTRE"])


@pytest.mark.parametrize(
    ("name", "readout"),
    [("j8bt05njq_raw", real.HRC), ("idsj02axq_flc", Readout(parallel_offset=1, read_noise=3.1))],
)
def test_no_trails_are_found_where_there_are_none(data, name, readout):
    options = {"readout": readout, "date": 58000, "model": "wfc"}
    with pytest.warns(AcscteWarning, match=r"is for ACS/WFC|Only the prescan"):
        measured = measure_strength(data / f"frames/{name}.fits.gz", **options)
    assert abs(measured.value) < 3 * measured.error < 0.5
    assert not measured.is_precise
