"""What makes a PCTETAB's correction fast, against the plain way to do each thing."""

import numpy as np
import pytest
from helpers import YEAR_2025, bare, far, scene
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import uniform_filter

from acscte import Readout, TrapModel, Traps, add_cte, correct_cte
from acscte.engine import _calacs_cosmic_rays, _calacs_smoothing
from acscte.models._components import TOLERANCE_ELECTRONS, TOLERANCE_FRACTION, few_components


def round_by_round(observed, noise):
    """calacs' smoothing as it is described; also the number of rounds."""
    observed = smooth = observed.astype(float)
    limit = 0.33 * noise
    for rounds in range(1, 101):  # noqa: B007
        d = observed - smooth
        mean = np.zeros_like(d)
        mean[1:-1, 1:-1] = uniform_filter(d, 3)[1:-1, 1:-1]
        pull = d.clip(-1, 1) * d**2 / (d**2 + 4 * noise**2)
        pull += mean.clip(-limit, limit) * mean**2 / (mean**2 + 18 * noise**2)
        padded = np.pad(smooth, ((1, 1), (0, 0)), "edge")
        for d in (padded[:-2] - smooth, padded[2:] - smooth):
            pull += d.clip(-limit, limit) * 4 * noise**2 / (d**2 + 4 * noise**2)
        smooth = smooth + 0.1875 * pull
        counted = (observed - smooth)[np.maximum(abs(observed), abs(smooth)) > 0.1]
        if np.sum(counted**2) >= counted.size * noise**2:
            break
    return smooth, rounds


@pytest.mark.parametrize(
    ("shape", "scatter", "noise", "rounds"),
    [
        ((200, 70), 6, 4, range(9, 100)),
        ((131, 128), 2, 4, [100]),
        ((70, 3), 6, 3, range(9, 60)),
        ((1, 9), 6, 4, [100]),
    ],
)
def test_smoothing_in_blocks_stops_at_the_same_round(shape, scatter, noise, rounds, monkeypatch):
    monkeypatch.setattr(_calacs_smoothing, "_BLOCK_PIXELS", 1)
    image = scene(shape, noise=scatter).astype("f4")
    image[: len(image) // 4] = 0  # Such pixels are not counted.
    expected, needed = round_by_round(image, noise)
    assert needed in rounds
    for layout, at_once in (("C", 8), ("F", 60)):  # The second goes too far, and back.
        monkeypatch.setattr(_calacs_smoothing, "_ROUNDS_AT_ONCE", at_once)
        smooth = _calacs_smoothing.smooth_as_calacs(np.asarray(image, order=layout), noise, 2)
        assert_allclose(smooth, expected, 1e-5, 1e-3)


@pytest.mark.parametrize("offset", [0, 848])
@pytest.mark.parametrize("profile", [None, [1]])
def test_stretches_around_cosmic_rays_give_what_whole_columns_do(offset, profile, monkeypatch):
    scales = np.random.default_rng(0).uniform(0.8, 1.2, (2, 40))
    wfc = TrapModel.read("wfc")
    traps = wfc.parallel.replace(column_scale=scales, column_scale_transfers=[500, 1500])
    if profile:
        traps = traps.replace(release_profile=profile, profile_share=None)
    where = {
        "model": wfc.replace(parallel=traps),
        "readout": Readout(read_noise=4, parallel_offset=offset),
        "date": YEAR_2025,
        "serial": False,
    }
    ccd = add_cte(bare(scene((1200, 40))), **where)
    for column, rows in enumerate([[12], [600], [1195], [400, 470, 610, 800], range(20, 1200, 90)]):
        ccd.data[rows, column] += 20000  # They have no trails.

    def corrected(rays="calacs"):
        return correct_cte(ccd, noise_mitigation="none", readout_cosmic_rays=rays, **where).data

    stretches = corrected()
    assert np.abs(stretches - corrected("none")).max() > 100
    monkeypatch.setattr(_calacs_cosmic_rays, "_REACH", 100)
    whole = corrected()
    assert_allclose(stretches, whole, atol=0.05)
    monkeypatch.setattr(_calacs_cosmic_rays, "_REACH", 0)
    assert profile or np.abs(corrected() - whole).max() > 1


@given(st.integers(1, 9), st.integers(0, 99))
def test_each_profile_takes_its_own_traps_below_a_level(profiles, seed):
    random = np.random.default_rng(seed)
    levels = np.unique(np.geomspace(1, 9e4, 400).astype(int))
    sizes, shares = random.random(len(levels)), random.dirichlet([1] * profiles, len(levels)).T
    traps = Traps(
        scheme="calacs",
        charge=levels,
        trap_density=sizes,
        release_profile=np.eye(profiles),  # Profile k releases all at lag k + 1.
        profile_share=shares,
        transfers=2048,
        passes=1,
    )
    image = np.zeros((profiles + 1, 70))
    image[0] = random.choice(levels[levels < 4096], 70) + random.choice([-0.5, 0, 0.5], 70)
    image[0, :2] = 2e5, 1e9
    options = far(len(image), model=TrapModel(name="steps", parallel=traps)) | {"strength": 1e-3}
    trail = add_cte(bare(np.vstack([np.zeros((40, 70)), image])), **options).data[41:]
    expected = (sizes * shares) @ (levels[:, None] <= image[0])
    assert_allclose(trail, 1e-3 * expected * (2048 - len(image) + 41) / 2048, 2e-3, 1e-6)


@given(st.floats(0.3, 3), st.floats(0.05, 1), st.integers(8, 100))
def test_shortened_components_still_make_every_trail(fastest, slowing, length):
    levels = np.unique(np.geomspace(1, 8e4, 200).astype(int))
    sizes, lags = np.gradient(3 * levels**0.65), np.arange(length)
    profiles = np.exp(-lags / (fastest + slowing * np.log(levels))[:, None]) + 0.1 / (lags + 3) ** 2
    profiles /= profiles.sum(axis=1, keepdims=True)
    components, shares = few_components(profiles, sizes)
    error = np.cumsum(sizes[:, None] * (shares.T @ components - profiles), axis=0)
    tolerance = TOLERANCE_ELECTRONS + TOLERANCE_FRACTION * np.cumsum(sizes)
    assert (np.abs(error) <= tolerance[:, None] + 1e-9).all()
    assert shares.min() >= 0
    assert_allclose([*shares.sum(axis=0), *components.sum(axis=1)], 1)


def test_profiles_with_one_shape_of_tail_have_one_long_component():
    lags, mix = np.arange(60), np.linspace(0, 1, 50)[:, None]
    profiles = mix * (lags < 3) / 3 + (1 - mix) * 0.9**lags / np.sum(0.9**lags)
    components, _ = few_components(profiles, np.full(50, 20.0))
    assert [np.flatnonzero(each)[-1] + 1 for each in components] == [60, 4]
