"""The built-in instruments, and which of them a header is from."""

from .._core.cards import card_text
from .._core.errors import AcscteError
from .._core.types import Chips, Header
from ._hrc import Hrc
from ._instrument import Instrument
from ._interface import Detector, UserReadout
from ._readout import Readout, Readouts, chip_number
from ._stis import Stis
from ._uvis import Uvis
from ._wfc import Wfc
from ._wfpc2 import Wfpc2

#: The first is assumed wherever neither a header nor a model names another.
INSTRUMENTS: list[Instrument] = [Wfc(), Uvis(), Stis(), Hrc(), Wfpc2()]
_NOT_CCDS = {
    "WFC3/IR": "an infrared array, whose pixels are each read in place",
    **dict.fromkeys(("STIS/FUV-MAMA", "STIS/NUV-MAMA", "ACS/SBC"), "a MAMA, which counts photons"),
}


def instrument_named(name: str | None) -> Instrument | None:
    """Return the built-in instrument "INSTRUME/DETECTOR", or "INSTRUME" if it has one channel."""
    return next((each for each in INSTRUMENTS if each.name == name), None)


def camera_of(header: Header) -> Detector:
    """Return a built-in channel of the header's INSTRUME, or else a CCD of which nothing is known.

    A camera's channels write their headers alike, so this serves for the others too.
    """
    camera = card_text(header, "INSTRUME")
    channels = (each for each in INSTRUMENTS if each.name.split("/")[0] == camera)
    return next(channels, Detector())


def detector_of(header: Header, readout: Readouts | None = None) -> Detector:
    """Return the detector of an image, for which the user may have given the ``readout``."""
    usual_instrument, usual_channel = INSTRUMENTS[0].name.split("/")
    instrument = card_text(header, "INSTRUME") or usual_instrument
    channel = card_text(header, "DETECTOR")
    if not channel and instrument == usual_instrument:
        channel = usual_channel
    # In a camera without channels, DETECTOR may mean anything.
    name = instrument if instrument_named(instrument) else f"{instrument}/{channel}".rstrip("/")
    if name in _NOT_CCDS:
        raise AcscteError(
            f"The image is from {name}, {_NOT_CCDS[name]}. No charge is transferred, so it has no "
            "CTE losses. Leave it out."
        )
    known = instrument_named(name) or Detector()
    known.name = name
    if instrument == usual_instrument:
        known.has_cards_in_electrons = True
    return known if readout is None else UserReadout(readout, known)


def refuse_one_readout_for_all(chips: Chips, readout: Readouts | None) -> None:
    """Raise if a readout names no chip, and the chips are read in opposite directions."""
    readouts = readout if isinstance(readout, list | tuple) else [readout]
    known = detector_of(next(iter(chips.values())).meta)
    sides = known.layout.registers if known.layout else {}
    used = {sides.get(chip_number(ccd.meta, 0)) for ccd in chips.values()} - {None}
    if len(used) > 1 and any(isinstance(each, Readout) and each.chip is None for each in readouts):
        raise AcscteError(
            f"The chips of {known.name} are read in opposite directions, so one readout cannot "
            "describe them all. Leave it out. Or give one for each amplifier, with its chip=, "
            "starting from those that acscte.describe_readout shows."
        )
