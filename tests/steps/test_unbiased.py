"""The mitigation "unbiased". Most tests share one date, sky and read noise, and so its weights."""

import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from helpers import YEAR_2025, bare, far
from hypothesis import given
from hypothesis import strategies as st
from photutils.psf import MoffatPSF
from scipy.ndimage import gaussian_filter

from acscte import AcscteWarning, Readout, TrapModel, add_cte, correct_cte, correct_serial_cte
from acscte.engine._unbiased import grid, store
from acscte.engine._unbiased.fit import Weights
from acscte.engine._unbiased.sky import Sky
from acscte.simulation import simulate_readout
from acscte.steps import methods_sentence

READ_NOISE = 4
CELL = (40, 20)
Y, X = np.indices(CELL) - np.reshape([12.2, 9.8], (2, 1, 1))
STAR = MoffatPSF(alpha=1.7, beta=2.5)(X, Y)
DISK = gaussian_filter(np.exp(-1.678 * np.hypot(X, Y) / 2), 0.85)
# A signal-to-noise ratio of 10.
GALAXY = 65 * DISK / np.sqrt(np.sum(DISK**2))


def corrected(pixels, method="unbiased", **options):
    options = far(len(pixels), YEAR_2025, serial=False) | options
    return correct_cte(bare(pixels), noise_mitigation=method, **options).data


def noisy_sky(shape, sky=22, seed=0):
    return np.random.default_rng(seed).normal(sky, 5.5, shape).astype(np.float32)


class Field:
    """Stars of 250 e- and galaxies in turn, among warm pixels, on a sky that rises to the right."""

    def __init__(self, rows=6, pairs=150):
        random = np.random.default_rng(3)
        self.cells = (rows, CELL[0], pairs, 2, CELL[1])
        light = np.tile(np.hstack([250 * STAR, GALAXY]), (rows, pairs))
        light = np.pad(light, ((CELL[0], 0), (0, 0)))
        warm = 0.4 / random.random(light.shape)
        self.warm = np.where(warm > 8, warm.clip(max=2e4), 0)
        self.scene = light + self.warm + np.linspace(17, 27, light.shape[1])
        charge = random.poisson(self.scene).astype(float)
        noise = random.normal(0, READ_NOISE, charge.shape)
        self.options = far(len(charge), YEAR_2025, serial=False)
        self.twin = charge + noise
        self.seen = simulate_readout(bare(charge), **self.options).data + noise
        errors = StdDevUncertainty(np.sqrt(self.seen.clip(0) + READ_NOISE**2))
        ccd = bare(self.seen, uncertainty=errors)
        self.ccds = {
            method: correct_cte(ccd, noise_mitigation=method, **self.options)
            for method in ("adaptive", "unbiased")
        }

    def biases(self, method, pairs=slice(None)):
        """Return the errors of the stars' PSF flux, and of the galaxies' size and e1."""
        error = (self.ccds[method].data - self.twin)[CELL[0] :].reshape(self.cells)
        star, galaxy = error[:, :, pairs].mean(axis=(0, 2)).swapaxes(0, 1)
        window = np.exp(-(X * X + Y * Y) / 6)

        def shape(image):
            xx, yy = (np.sum(window * image * each**2) for each in (X, Y))
            return np.array([np.log((xx + yy) / np.sum(window * image)), 2 * (xx - yy) / (xx + yy)])

        flux = np.sum(star * STAR) / np.sum(250 * STAR**2)
        return np.array([flux, *(shape(GALAXY + galaxy) - shape(GALAXY))])


@pytest.fixture(scope="module")
def field():
    return Field()


def test_faint_sources_match_their_untrailed_twins(field):
    flux, size, e1 = field.biases("adaptive")
    assert flux < -0.08
    assert size > 0.05
    assert e1 < -0.04
    # The limits are 3%, 2% and 0.02. These have two of the sample's errors added.
    assert (abs(field.biases("unbiased")) < [0.04, 0.03, 0.04]).all()


def test_it_follows_the_sky(field):
    low, high = (field.biases("unbiased", half) for half in (np.s_[:75], np.s_[75:]))
    assert (abs(low - high) < [0.04, 0.04, 0.06]).all()
    assert abs(field.biases("adaptive", np.s_[:75])[0]) > 0.1


def test_the_noise_is_under_five_quarters_of_a_perfect_ccds(field):
    is_clean = gaussian_filter(field.warm, (10, 1)) < 1
    is_clean &= np.tile(abs(X) > 7, (7, 300))
    noises = [
        (image - field.scene)[is_clean].std()
        for image in (field.ccds["adaptive"].data, field.twin, field.ccds["unbiased"].data)
    ]
    assert noises[0] < noises[1] < noises[2] < 1.25 * noises[1]


@pytest.mark.parametrize("rows", [np.s_[10:15], np.s_[30:35]], ids=["sources", "sky"])
def test_sums_scatter_as_their_errors_say(field, rows):
    ccd = field.ccds["unbiased"]

    def sums(image):
        return image[CELL[0] :].reshape(field.cells)[:, rows, ..., 8:13].sum(axis=(1, 4))

    pulls = sums(ccd.data - field.scene) / np.sqrt(sums(ccd.uncertainty.array**2))
    assert pulls.std() == pytest.approx(1, abs=0.1)


def test_the_header_and_the_citation_name_it(field):
    header = field.ccds["unbiased"].meta
    assert header["CTEPNOIS"] == "unbiased"
    assert "mean bias removed" in methods_sentence(header)


@given(st.integers(0, 99), st.integers(30, 200), st.integers(40, 150), st.floats(0, 4.5))
def test_it_conserves_charge_along_each_column(seed, rows, columns, log_peak):
    pixels = noisy_sky((rows, columns), seed=seed)
    pixels[5, ::9] += 10**log_peak
    term = corrected(pixels) - corrected(pixels, "adaptive")
    # What is held after the last row is of the size of the noise, however long the column.
    assert term.std() > 1
    assert term.sum(axis=0).std() < 4 * term.std()
    assert abs(term.sum(axis=0).mean()) < 3 * term.std()


def test_bright_stars_keep_their_flux_and_leave_no_ghost():
    random = np.random.default_rng(0)
    scene = 22 + np.pad(np.tile(1e5 * np.pad(STAR, ((0, 0), (20, 20))), 10), ((40, 100), (0, 0)))
    pixels = simulate_readout(bare(random.poisson(scene)), **far(180, YEAR_2025)).data
    pixels += random.normal(0, READ_NOISE, scene.shape)
    term = corrected(pixels) - corrected(pixels, "adaptive")
    assert abs(term[47:58].sum()) / 1e6 < 1e-3
    # The mean of each ten rows behind the stars, in their five columns.
    behind = term[65:175].reshape(11, 10, 10, 60)[..., 28:33].mean(axis=(1, 2, 3))
    assert abs(behind).max() < 0.8


def test_it_is_off_at_the_foot_of_a_steep_edge(monkeypatch):
    # The sky is overestimated there. Any weights will do to show where they are used.
    ones = Weights(*(each + 0.01 for each in Weights.zero()))
    monkeypatch.setattr(grid, "stored_weights", lambda requests, threads: [ones] * len(requests))
    pixels = noisy_sky((200, 160))
    pixels[:, 96:] += 100
    term = corrected(pixels, background=0) - corrected(pixels, "adaptive", background=0)
    assert term[20:, 90:93].std() < 0.1 * term[:, :80].std()
    assert term[:, 64:80].std() == pytest.approx(term[:, :16].std(), rel=0.1)


def test_threads_do_not_change_it():
    pixels = noisy_sky((100, 300))
    np.testing.assert_array_equal(corrected(pixels, threads=1), corrected(pixels, threads=3))


def test_gaps_stay_where_they_are():
    pixels = noisy_sky((100, 100))
    pixels[30:40, 50] = np.nan
    np.testing.assert_array_equal(np.isnan(corrected(pixels)), np.isnan(pixels))


@pytest.mark.parametrize(
    ("sky", "options"), [(3000, {}), (22, {"strength": 0}), (22, {"read_noise": 0})]
)
def test_without_a_bias_it_adds_nothing(sky, options):
    pixels = noisy_sky((64, 64), sky)
    np.testing.assert_array_equal(
        corrected(pixels, **options), corrected(pixels, "adaptive", **options)
    )


def test_the_register_is_corrected_adaptively():
    ccd = bare(noisy_sky((64, 64)))
    ours, usual = (
        correct_serial_cte(ccd, noise_mitigation=method, **far(64, YEAR_2025))
        for method in ("unbiased", "adaptive")
    )
    np.testing.assert_array_equal(ours.data, usual.data)
    assert ours.meta["CTESNOIS"] == "adaptive"


def test_a_model_may_have_it_as_its_default():
    pixels = noisy_sky((64, 64))
    model = TrapModel.read("wfc").replace(noise_mitigation="unbiased")
    np.testing.assert_array_equal(corrected(pixels, None, model=model), corrected(pixels))


@pytest.mark.parametrize(
    ("pixels", "message"),
    [
        (noisy_sky((30, 30)), "needs over 1,000 pixels"),
        (np.full((64, 64), 22.0), "scatter by only 0.0 e-"),
    ],
)
def test_it_warns_of_an_image_that_it_is_not_made_for(pixels, message):
    with pytest.warns(AcscteWarning, match=message):
        corrected(pixels)


def test_it_warns_where_the_sky_is_too_low(monkeypatch):
    monkeypatch.setattr(grid, "_COPIES", (2,))
    pixels = np.random.default_rng(0).normal(-0.5, READ_NOISE, (32, 64))
    with pytest.warns(AcscteWarning, match=r"background of 0 e-.*about [2-7]\d% too faint"):
        corrected(pixels, background=0)


@given(st.integers(1, 700), st.integers(1, 400), st.floats(-0.01, 0.01))
def test_the_sky_follows_a_slope_and_ignores_stars(rows, columns, slope):
    true = (30 + slope * np.add.outer(np.arange(rows), np.arange(columns))).astype(np.float32)
    pixels = true.copy()
    pixels[3::11, 3::11] += 1000
    sky = Sky(pixels, 0 * pixels, 4, threads=1)
    found = sky.under(slice(None))
    assert abs(found - true).max() < 0.7
    lowest, highest = sky.range_by_row().T[..., None]
    assert ((found > lowest - 1e-4) & (found < highest + 1e-4)).all()


def test_the_sky_is_not_rounded_to_the_gain():
    pixels = 4 * np.round(np.random.default_rng(0).normal(1.5, 6, (64, 64)) / 4)
    assert Sky(pixels, 0 * pixels, 6, 1).under(slice(None)).mean() == pytest.approx(1.5, abs=0.3)


class TestCache:
    @pytest.fixture(autouse=True)
    def fits(self, monkeypatch, tmp_path):
        """Stand in for the slow fit, and list its calls."""
        calls = []

        def fit(conditions, copies):
            calls.append(conditions)
            zero = Weights.zero()
            return zero._replace(factors=zero.factors + conditions.depth / 1000)

        monkeypatch.setattr(store, "fit_weights", fit)
        monkeypatch.setattr(store, "_in_memory", {})
        monkeypatch.setenv("ACSCTE_CACHE", str(tmp_path / "cache"))
        return calls

    def in_new_process(self, **options):
        store._in_memory.clear()
        return corrected(noisy_sky((64, 64)), **options)

    def test_weights_are_fitted_once(self, fits, capsys):
        first = self.in_new_process()
        count = len(fits)
        np.testing.assert_array_equal(self.in_new_process(), first)
        self.in_new_process(date=YEAR_2025 + 1, read_noise=4.02)
        assert len(fits) == count > 0
        assert capsys.readouterr().err.count(f"Fitting {count} set(s) of weights") == 1

    def test_other_traps_or_noise_get_their_own(self, fits):
        wfc = TrapModel.read("wfc")
        shorter = wfc.replace(parallel=wfc.parallel.replace(trail_length=50))
        counts = []
        for options in ({}, {"model": shorter}, {"read_noise": 5}, {"damping": True}):
            self.in_new_process(**options)
            counts.append(len(fits))
        assert (np.diff(counts) > 0).all()

    def test_damaged_files_are_replaced(self, fits, tmp_path):
        first = self.in_new_process()
        count = len(fits)
        cut, flipped, *_ = (tmp_path / "cache/weights").iterdir()
        cut.write_bytes(cut.read_bytes()[:500])
        content = bytearray(flipped.read_bytes())
        content[900] ^= 1
        flipped.write_bytes(content)
        for _ in range(2):
            np.testing.assert_array_equal(self.in_new_process(), first)
            assert len(fits) == count + 2

    def test_it_works_without_a_folder(self, fits, tmp_path):
        (tmp_path / "cache").write_text("a file in the way")
        first = self.in_new_process()
        count = len(fits)
        np.testing.assert_array_equal(corrected(noisy_sky((64, 64))), first)
        assert len(fits) == count


@pytest.mark.slow
def test_it_works_with_a_pctetab(data, monkeypatch):
    monkeypatch.setattr(grid, "_COPIES", (4,))
    table = data / "calacs/synthetic_cte.fits.gz"
    readout = Readout(parallel_offset=1768, read_noise=READ_NOISE, name="C")
    options = {"readout": readout, "date": "2015-01-01", "serial": False, "model": table}
    random = np.random.default_rng(0)
    scene = 24 + np.pad(np.tile(200 * STAR, (6, 100)), ((CELL[0], 0), (0, 0)))
    charge = random.poisson(scene)
    noise = random.normal(0, READ_NOISE, scene.shape)
    seen = add_cte(bare(charge), **options).data + noise
    losses = {}
    for method in ("adaptive", "unbiased"):
        error = corrected(seen, method, **options) - charge - noise
        mean = error[CELL[0] :].reshape(6, CELL[0], 100, CELL[1]).mean(axis=(0, 2))
        losses[method] = -np.sum(mean * STAR) / np.sum(200 * STAR**2)
    assert losses["adaptive"] > 0.04
    assert abs(losses["unbiased"]) < 0.03
