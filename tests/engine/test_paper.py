"""ab2010 against a literal transcription of the paper, and the paper's own numbers."""

import numpy as np
import paper
import pytest
from helpers import OCTOBER_2009, bare
from numpy.testing import assert_allclose
from scipy.ndimage import uniform_filter

from acscte import (
    AcscteWarning,
    Readout,
    TrapModel,
    add_cte,
    correct_parallel_cte,
    split_read_noise,
)

PAPER = {"model": "ab2010", "readout": Readout(), "date": OCTOBER_2009, "gain": 2}


def trailed(column, **options):
    ccd = bare(np.array(column, float)[:, None], "adu")
    return add_cte(ccd, serial=False, **PAPER | options).data[:, 0]


def lone_packet(size):
    column = np.zeros(1850)
    column[1749] = size
    return trailed(column)[1749:]


def star_column(sky):
    random = np.random.default_rng(sky)
    column = random.poisson(sky, 2048).astype(float)
    for row in random.integers(2, 2045, 25):
        column[row - 1 : row + 2] += np.round(
            10 ** random.uniform(1, 3.8) * np.array([0.3, 1, 0.4])
        )
    return column


@pytest.mark.parametrize("sky", [0, 10, 25, 200])
def test_readout_agrees_with_the_transcription_within_one_electron(sky):
    column = star_column(sky)
    assert 2 * np.abs(trailed(column) - paper.read_out(column)).max() < 1


def test_on_the_faintest_sky_it_differs_by_less_than_one_of_the_papers_traps():
    """The transcription fills whole traps of 1.6 e-, and the engine parts of them."""
    column = star_column(2)
    difference = 2 * np.abs(trailed(column) - paper.read_out(column))
    assert np.percentile(difference, 99.8) < 1
    assert difference.max() < 1.6


@pytest.mark.parametrize("sky", [25, 200])
def test_inversion_agrees_with_the_transcription_within_one_electron(sky):
    observed = paper.read_out(star_column(sky))
    ours = correct_parallel_cte(bare(observed[:, None], "adu"), noise_mitigation="none", **PAPER)
    assert 2 * np.abs(ours.data[:, 0] - paper.invert(observed)).max() < 1


def test_passes_are_readouts_in_succession():
    column = expected = star_column(25)
    for _ in range(3):
        expected = paper.read_out(expected, scale=2 / 3)
    assert 2 * np.abs(trailed(column, passes=3, strength=2) - expected).max() < 1


def test_figure_8():
    column = np.full(2048, 2.0)
    column[2005:2009] = 20, 100, 100, 20
    assert_allclose(trailed(column)[2005:2009], [7.2, 68.7, 97.9, 26.3], atol=0.15)
    assert_allclose(trailed(column)[2005:2009], [9, 68, 98, 25], atol=2)


def test_trail_of_1000_dn():
    assert lone_packet(1000)[1:].sum() == pytest.approx(151, abs=0.5)


@pytest.mark.parametrize(("size", "share"), [(10, 0.187), (10000, 0.0101)])
def test_first_trail_pixel(size, share):
    # Whole traps give 18.7%, and parts of traps 17.9%: 0.16 e- less.
    assert lone_packet(size)[1] == pytest.approx(share * size, rel=0.01, abs=0.1)


def test_table_2_sums():
    traps = TrapModel.read("ab2010").parallel
    assert_allclose(traps.cumulative_traps([200, 100000]) / 2, [46, 1275], rtol=0.002)


def test_direct_inversion_amplifies_read_noise_as_in_section_5_1():
    noisy = np.random.default_rng(0).normal(5, 2.25, (2048, 128))
    fixed = correct_parallel_cte(bare(noisy, "adu"), noise_mitigation="none", **PAPER)
    assert fixed.data.std() == pytest.approx(3.06, abs=0.02)


@pytest.mark.parametrize(("mitigation", "growth"), [("none", 0.36), ("paper", 0.02)])
def test_figure_22(mitigation, growth):
    def scatter(image):
        return (image - (9 * uniform_filter(image, 3) - image) / 8).std()

    random = np.random.default_rng(0)
    noisy = (random.poisson(3, (2048, 128)) + random.normal(0, 4.5, (2048, 128))) / 2
    fixed = correct_parallel_cte(
        bare(noisy, "adu"), noise_mitigation=mitigation, read_noise=4.5, **PAPER
    )
    assert scatter(fixed.data) / scatter(noisy) - 1 == pytest.approx(growth, abs=0.04)


@pytest.mark.parametrize("factor", [1, 3])
def test_split_is_equation_4_scaled_to_the_read_noise(factor):
    image = np.random.default_rng(0).normal(20, 9, (200, 5))
    smooth, noise = split_read_noise(
        bare(factor * image, "adu"), readout=Readout(), gain=2, read_noise=4.5 * factor
    )
    assert_allclose(noise.data, factor * paper.read_noise_part(image), atol=1e-4)
    assert_allclose(smooth.data + noise.data, factor * image)


@pytest.mark.parametrize(("size", "share"), [(30, 0.01), (10000, 0.004)])
def test_serial_trail_is_one_pixel_of_section_5_3(size, share):
    row = np.zeros((1, 2052))
    row[0, 2047] = size
    both, parallel = (add_cte(bare(row, "adu"), serial=s, **PAPER).data[0] for s in (True, False))
    trail = (both - parallel)[2046:] / size
    assert_allclose(trail, [0, -share, share, 0, 0, 0], atol=0.02 * share)


def test_one_pass_is_too_heavy_from_late_2011():
    trailed(np.zeros(2048), date="2011-07-01")
    with pytest.warns(AcscteWarning, match=r"1\.01 times the charge.*model='wfc'.*passes="):
        trailed(np.zeros(2048), date="2011-10-01")
    trailed(np.zeros(2048), date="2025-01-01", passes=7)
