"""The kernels of a stack and of the sky, against numpy and scipy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.ndimage import maximum_filter

from acscte import Readout
from acscte.calibration._darks.clipping import ClippedSum, _lower_median
from acscte.engine import sky_of

seeds = st.integers(0, 99)


@given(st.integers(1, 7), seeds)
def test_the_centre_is_the_lower_median_with_nan_last(count, seed):
    images = np.random.default_rng(seed).choice([*range(5), np.nan, np.inf], (count, 9, 9))
    assert_array_equal(_lower_median(list(images)), np.sort(images, axis=0)[(count - 1) // 2])


def test_peaks_are_above_all_their_neighbours():
    images = np.random.default_rng(0).integers(0, 20, (3, 300, 1000)).astype("f4")
    total = ClippedSum(list(images), [Readout()])
    for image in images:
        total.add(image)
    ring = np.arange(9).reshape(1, 3, 3) != 4
    around = maximum_filter(images, footprint=ring, mode="constant", cval=-np.inf)
    assert_array_equal(total.peaks, (images > around).sum(axis=0))


@given(st.integers(1, 140), st.integers(1, 200), seeds)
def test_the_sky_is_the_median_of_every_other_pixel_in_its_block(rows, columns, seed):
    image = np.random.default_rng(seed).normal(size=(rows, columns)).astype("f4")
    sky = sky_of(image)
    for j, i in np.ndindex(-(-rows // 64), -(-columns // 64)):
        block = np.s_[64 * j : 64 * j + 64, 64 * i : 64 * i + 64]
        assert (sky[block] == np.median(image[block][::2, ::2])).all()
