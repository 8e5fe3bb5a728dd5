"""The filters and the short readouts that make photometry fast, against plain ones."""

import numpy as np
import pytest
from helpers import YEAR_2025
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import correlate, uniform_filter

from acscte import TrapModel, engine
from acscte.sources import box_means
from acscte.sources._smoothing import filtered

SIDES = st.integers(1, 40)
REACHES = st.integers(0, 9)
SEEDS = st.integers(0, 99)


@given(SIDES, SIDES, REACHES, REACHES, SEEDS)
def test_a_filter_is_scipys(height, width, reach_y, reach_x, seed):
    random = np.random.default_rng(seed)
    image = random.normal(0, 1, (height, width))
    along_y, along_x = (random.random(2 * reach + 1) for reach in (reach_y, reach_x))
    along_y, along_x = along_y + along_y[::-1], along_x + along_x[::-1]
    expected = correlate(image, np.outer(along_y, along_x), mode="constant")
    assert_allclose(filtered(image, along_y, along_x), expected, atol=1e-4)


@given(SIDES, SIDES, REACHES, SEEDS)
def test_running_sums_give_the_weighted_mean_of_each_box(height, width, reach, seed):
    random = np.random.default_rng(seed)
    weight = random.random((height, width)) * (random.random((height, width)) < 0.3)
    # What has no weight may be huge, and must leave nothing in the sums.
    image = np.where(weight > 0, random.normal(0, 1, weight.shape), 1e20)
    side = 2 * reach + 1
    sums, totals = (uniform_filter(x, side, mode="constant") for x in (image * weight, weight))
    assert_allclose(box_means(image, weight, side, 0.02), sums / totals.clip(0.02), atol=1e-5)


@pytest.mark.parametrize("model", ["wfc", "uvis", "stis", "wfc-0.2", "ab2010"])
@pytest.mark.parametrize("rows", [1, 20, 38, 400])
def test_stamps_are_read_out_like_any_image(model, rows):
    random = np.random.default_rng(rows)
    image = (5 + random.pareto(0.7, (rows, 150))).clip(max=6e4).astype("f4")
    traps = TrapModel.read(model).parallel
    # The sky before some columns is above all their pixels.
    sky = np.geomspace(1, 3000, 150).astype("f4")
    transfer = engine.plan_transfer(image, traps, date=YEAR_2025, rows_skipped=600, sky=sky)
    change = np.empty_like(image)
    engine.forward(image, transfer, change)
    assert np.abs(change).max() > 1
    assert_allclose(engine.trailed_stamps(image, transfer, 2), image + change, 1e-6, 2e-3)
