"""A user's readout shows where an image lies, if its header no longer does."""

import pytest

from acscte import describe_readout
from acscte.detector import describe
from acscte.simulation import simulate_exposure


@pytest.mark.parametrize("chip", [1, 2])
def test_the_offsets_give_the_place_of_a_cutout(chip):
    cutout = simulate_exposure(columns=16).exposure.chips[chip][1000:1100, 3:12]
    readouts = describe_readout(cutout)
    cutout.meta["TRIMIM"] = "trim_image"
    del cutout.meta["CTEFRAME"]
    assert describe(cutout, readout=readouts).place_on_chip() == (3, 1000)
