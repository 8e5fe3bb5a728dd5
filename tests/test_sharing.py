"""The tests' own sharing of results must never give one for other arguments."""

import numpy as np
import sharing
from numpy.testing import assert_array_equal


def test_only_the_same_arguments_share_a_result_and_each_gets_a_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "WORTH_KEEPING", -1)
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
