"""The types of the options that describe an image."""

from typing import TypedDict

from .._core.types import Charge, Date, Gains, ReadNoises
from ._readout import Readouts


class ImageOptions(TypedDict, total=False):
    """What stands in for the header."""

    readout: "Readouts | None"
    date: "Date | None"
    gain: "Gains | None"
    read_noise: "ReadNoises | None"
    background: "Charge | None"
