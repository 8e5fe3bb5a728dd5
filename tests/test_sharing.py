"""The tests' own sharing of results must never give one for other arguments."""

import numpy as np
import pytest
import sharing
from helpers import bare, far
from numpy.testing import assert_array_equal
from photutils.psf import ImagePSF

from acscte.observation import observe
from acscte.psf import PsfMap
from acscte.sources import StarImage
from acscte.sources._search import search


@pytest.fixture(autouse=True)
def _every_result_is_kept(monkeypatch):
    monkeypatch.setattr(sharing, "WORTH_KEEPING", -1)


def test_only_the_same_arguments_share_a_result_and_each_gets_a_copy(tmp_path):
    calls = []

    def scaled(image, *, factor):
        calls.append(factor)
        return image * factor

    once = sharing.shared(scaled, tmp_path)
    once(np.ones(3), factor=2)[:] = 0
    assert_array_equal(once(np.ones(3), factor=2), [2, 2, 2])
    assert calls == [2]
    assert_array_equal(once(np.ones(3), factor=3), [3, 3, 3])
    assert_array_equal(once(np.arange(3.0), factor=2), [0, 2, 4])


def test_psfs_are_told_apart_by_their_samples_and_layout_and_not_by_their_use():
    def digest(psf):
        return sharing.digest_of(sharing.definition_of(psf))

    samples = np.ones((9, 9))
    used = ImagePSF(samples)
    used(0, 0)
    assert digest(used) == digest(ImagePSF(samples))
    assert digest(used) != digest(ImagePSF(2 * samples))
    assert digest(used) != digest(ImagePSF(samples, oversampling=2))
    assert digest(used) != digest(ImagePSF(samples, origin=(3, 3)))


def star_image(column):
    pixels = np.random.default_rng(0).normal(40, 7, (64, 64))
    psf = PsfMap.round(pixels.shape)
    x, y, flux = np.array([[column], [30.0], [5000.0]])
    psf.table(x, y).add_to(pixels, x, y, flux)
    return StarImage(observe(bare(pixels), "", far(64)).first, psf)


def test_a_shared_search_leaves_its_image_as_a_real_one_does(tmp_path):
    shared_search = sharing.shared_search(tmp_path)
    for column in (20, 20, 40):
        image, expected = star_image(column), star_image(column)
        assert shared_search(image).stars.x == pytest.approx([column], abs=0.2)
        search(expected)
        for name in ("residual", "starlight", "variance", "is_hit"):
            assert_array_equal(getattr(image, name), getattr(expected, name))
    assert len(list(tmp_path.iterdir())) == 2
