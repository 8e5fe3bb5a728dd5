"""What holds for any image."""

import numpy as np
import pytest
from helpers import INSTALLED, NOISES, YEAR_2025, bare, far, hdulist, scene
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import wiener

from acscte import (
    Readout,
    add_cte,
    correct_cte,
    correct_parallel_cte,
    read_exposure,
    split_read_noise,
)

MITIGATIONS = ["adaptive", "paper", "calacs", "none"]
shapes = st.tuples(st.integers(1, 150), st.integers(1, 70))
seeds = st.integers(0, 10**6)


@pytest.mark.filterwarnings("ignore:.*years in the future")
@given(shapes, seeds, st.floats(0, 500), st.floats(INSTALLED, 62867))
def test_correction_undoes_the_forward_model_at_any_date_and_sky(shape, seed, sky, date):
    """This proves the inversion, not the physics."""
    true = scene(shape, sky, seed)
    true[:32] = sky  # The sky in front of a cutout is taken from its first rows.
    trailed = add_cte(bare(true), **far(shape[0], date))
    # On no sky at all, the default of two iterations leaves up to 2.3 e-.
    fixed = correct_cte(trailed, noise_mitigation="none", iterations=4, **far(shape[0], date))
    assert_allclose(fixed.data, true, atol=1, rtol=2e-4)


@given(seeds, st.floats(10, 500))
def test_the_papers_inversion_undoes_its_forward_model(seed, sky):
    true, options = scene((2048, 3), sky, seed), far(2048, model="ab2010")
    fixed = correct_cte(add_cte(bare(true), **options), noise_mitigation="none", **options)
    assert_allclose(fixed.data, true, atol=1, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The readout's parallel_offset")
@given(seeds, st.sampled_from(["wfc", "ab2010"]))
def test_readout_conserves_charge(seed, model):
    true = np.pad(scene((50, 4), 0, seed, share=0.1), ((32, 400), (0, 4)))
    # Far enough that every row has nearly the same number of transfers.
    where = {"readout": Readout(parallel_offset=10**6), "date": 55105, "strength": 0.002}
    trailed = add_cte(bare(true), model=model, passes=4, **where).data
    assert trailed.sum() - true.sum() == pytest.approx(
        0, abs=1e-4 * float(np.abs(trailed - true).sum()) + 0.1
    )


@pytest.mark.parametrize("mitigation", MITIGATIONS)
@pytest.mark.parametrize(("model", "date"), [("ab2010", 55105), ("wfc", YEAR_2025)])
@pytest.mark.parametrize(("sky", "noise"), [(80, 0), (0, 4)])
def test_flat_sky_and_noise_keep_their_mean(mitigation, model, date, sky, noise):
    image = scene((2048, 32), sky, noise=noise, share=0)
    fixed = correct_cte(bare(image), noise_mitigation=mitigation, **far(2048, date, model=model))
    assert fixed.data.mean() == pytest.approx(image.mean(), abs=0.05)


@given(shapes, seeds, st.sampled_from(MITIGATIONS), st.sampled_from(["wfc", "ab2010"]))
def test_nothing_changes_at_installation(shape, seed, mitigation, model):
    image = scene(shape, seed=seed, noise=5)
    ccd, options = (
        bare(image, uncertainty=None),
        far(shape[0], INSTALLED, model=model, serial=True),
    )
    assert_array_equal(add_cte(ccd, **options).data, image)
    assert_array_equal(correct_cte(ccd, noise_mitigation=mitigation, **options).data, image)


@pytest.mark.parametrize("step", [add_cte, correct_cte])
def test_the_four_amplifiers_mirror_one_another(step):
    """With a model whose amplifiers are all alike."""
    quadrant = scene((60, 2048), noise=5)
    lower = np.hstack([quadrant, quadrant[:, ::-1]])
    noises = {f"READNSE{name}": 4.0 for name in NOISES}
    chips = [
        read_exposure(hdulist({number: pixels}, (0, row), **noises)).chips[number]
        for number, pixels, row in ((2, lower, 1988), (1, lower[::-1], 0))
    ]
    (c, d), (a, b) = (np.hsplit(step(chip, model="wfc-0.1").data, 2) for chip in chips)
    assert np.abs(c - quadrant).max() > 100
    for turned in (d[:, ::-1], a[::-1], b[::-1, ::-1]):
        assert_array_equal(turned, c)


@pytest.mark.parametrize(
    ("register", "amplifier", "behind", "beside"),
    [
        ("bottom", "left", (1, 0), (0, 1)),
        ("bottom", "right", (1, 0), (0, -1)),
        ("top", "left", (-1, 0), (0, 1)),
        ("left", "top", (0, 1), (-1, 0)),
        ("right", "bottom", (0, -1), (1, 0)),
    ],
)
def test_trails_point_away_from_register_and_amplifier(register, amplifier, behind, beside):
    image = np.zeros((81, 81))
    image[40, 40] = 10000
    readout = Readout(
        register=register, amplifier=amplifier, parallel_offset=1900, serial_offset=1900
    )
    trailed = add_cte(bare(image), readout=readout, date=55105).data
    for step, least in ((behind, 100), (beside, 30)):
        assert trailed[40 + step[0], 40 + step[1]] > least
        assert trailed[40 - step[0], 40 - step[1]] == 0


@given(shapes, seeds, st.sampled_from(MITIGATIONS[:3]))
def test_the_parts_of_a_split_sum_to_the_image(shape, seed, method):
    image = scene(shape, seed=seed, noise=5)
    smooth, noise = split_read_noise(
        bare(image), noise_mitigation=method, readout=Readout(), read_noise=4
    )
    assert_allclose(smooth.data + noise.data, image, atol=2e-3)


def test_adaptive_split_of_plain_sky_is_a_wiener_filter():
    image = scene((60, 60), noise=5, share=0).astype(float)
    smooth, _ = split_read_noise(
        bare(image), noise_mitigation="adaptive", readout=Readout(), read_noise=4
    )
    difference = (smooth.data - wiener(image, 5, 2 * 4**2))[2:-2, 2:-2]
    assert np.percentile(np.abs(difference), 99) < 1e-3


def test_adaptive_split_sees_the_noise_beside_a_warm_pixel():
    image = scene((300, 9), noise=4, share=0)
    image[::3, 4] += 5000
    smooth, _ = split_read_noise(
        bare(image), noise_mitigation="adaptive", readout=Readout(), read_noise=4
    )
    assert smooth.data[:, 3].std() < 1.5
    assert_allclose(smooth.data[::3, 4], image[::3, 4], rtol=1e-4)


@pytest.mark.parametrize("model", ["ab2010", "wfc"])
def test_mitigation_is_the_correction_of_the_smooth_part(model):
    ccd, options = (
        bare(scene((200, 9), noise=5)),
        far(200, model=model, readout_cosmic_rays="none"),
    )
    smooth, noise = split_read_noise(ccd, readout=options["readout"])
    by_hand = correct_parallel_cte(smooth, noise_mitigation="none", **options).data + noise.data
    whole = correct_parallel_cte(ccd, noise_mitigation="paper", **options).data
    assert_allclose(whole[60:], by_hand[60:], atol=0.3)
