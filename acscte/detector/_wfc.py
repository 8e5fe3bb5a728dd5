"""The geometry and electronics of ACS/WFC (ACS Data Handbook)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._cards import card_number, card_text, card_value, has_card
from .._errors import AcscteError, warn
from ._origin import original_shape
from ._readout import Readout

ROWS, COLUMNS = 2048, 4096
PRESCAN, OVERSCAN = 24, 20
#: Each chip's left and right amplifier.
AMPLIFIERS = {2: "CD", 1: "AB"}
SM4 = 54962.0
#: The time that a full frame takes to read (section 2.1 of the paper).
READOUT_SECONDS = 100.0

_SETTLED = 6
_NEW_SUBARRAYS_FROM = 57662.0
# For raw files, whose cards are 0.0: the values of A to D in calibrated archive files.
_GAIN_1_BEFORE_SM4 = (0.9999, 0.9721, 1.0107, 1.018)
_GAIN_2_AFTER_SM4 = (2.02, 1.886, 2.017, 2.011)
_READ_NOISE_2005 = (4.97, 4.85, 5.24, 4.85)
_READ_NOISE_2012 = (4.57, 3.91, 4.25, 4.04)
_READ_NOISE_2018 = (4.35, 3.75, 4.05, 5.05)
_START_OF_2015 = 57023.0
# Amplifier D's rose on 2013-01-20 and in July 2020 (ACS Data Handbook 4.1.1).
_READ_NOISE_OF_D = {56312.0: 5.05, 59031.0: 5.6}


def detector_name(header: Any) -> str:
    """Return "INSTRUME/DETECTOR", taking ACS/WFC for what the header does not say."""
    instrument = card_text(header, "INSTRUME") or "ACS"
    detector = card_text(header, "DETECTOR") or ("WFC" if instrument == "ACS" else "")
    return f"{instrument}/{detector}".rstrip("/")


def missing_geometry(header: Any, shape: tuple[int, ...]) -> list[str]:
    """List the cards that `wfc_readouts` would need."""
    needed = ["CCDCHIP", "CCDAMP"] + ([] if shape == (ROWS, COLUMNS) else ["LTV1", "LTV2"])
    return [keyword for keyword in needed if card_value(header, keyword, "") == ""]


def wfc_readouts(header: Any, shape: tuple[int, ...], origin: tuple[int, int]) -> list[Readout]:
    """Describe an image whose first pixel is the chip's (column, row) ``origin``."""
    chip = card_number(header, "CCDCHIP")
    if chip not in AMPLIFIERS:
        raise AcscteError(f"CCDCHIP is {chip:g}. Set it to 1 or 2.")
    commanded = card_text(header, "CCDAMP")
    used = [name for name in AMPLIFIERS[chip] if name in commanded]
    if not used or not set(commanded) <= set("ABCD"):
        raise AcscteError(
            f"CCDAMP is {commanded!r}, but chip {chip:g} is read by the amplifiers "
            f"{' and '.join(AMPLIFIERS[chip])}. Correct CCDAMP or CCDCHIP."
        )
    (x, y), (height, width) = origin, shape
    rows_before = y if chip == 2 else ROWS - y - height
    fits_across = -PRESCAN <= x < COLUMNS and 0 < x + width <= COLUMNS + PRESCAN
    if not (fits_across and 0 <= rows_before <= ROWS + OVERSCAN - height):
        raise AcscteError(
            f"With LTV = ({-x}, {-y}), an image of {width} x {height} pixels does not "
            f"lie on chip {chip:g}. Correct LTV1 and LTV2, or pass readout=."
        )
    readouts = []
    for name in used:
        is_left = name == AMPLIFIERS[chip][0]
        reach = COLUMNS // len(used)  # A lone amplifier reads the whole width.
        start = max(x, 0 if is_left else COLUMNS - reach)
        stop = min(x + width, reach if is_left else COLUMNS)
        if start < stop:
            readouts.append(
                Readout(
                    name=name,
                    register="bottom" if chip == 2 else "top",
                    amplifier="left" if is_left else "right",
                    section=f"[{start - x + 1}:{stop - x}, 1:{height}]",
                    prescan=_prescan(is_left, x, width),
                    parallel_offset=rows_before,
                    serial_offset=start if is_left else COLUMNS - stop,
                )
            )
    return readouts


def warn_of_other_chip(header: Any, readouts: list[Readout]) -> None:
    """Warn if a user's readout is named after an amplifier of the other chip."""
    chip = card_number(header, "CCDCHIP")
    if chip in AMPLIFIERS and detector_name(header) == "ACS/WFC":
        for name in {each.name for each in readouts} & {*AMPLIFIERS[3 - chip]}:
            warn(
                f"The readout is for amplifier {name}, but this is chip {chip:g}, which "
                f"{' and '.join(AMPLIFIERS[chip])} read from the other side. Give each chip a "
                "readout of its own, with chip=1 or chip=2."
            )


def _prescan(is_left: bool, x: int, width: int) -> str | None:
    """Return the prescan columns next to the image, where the signal has settled."""
    edge = -x if is_left else COLUMNS - x
    start, stop = (edge - _SETTLED, edge) if is_left else (edge, edge + _SETTLED)
    start, stop = max(start, 0), min(stop, width)
    return f"[{start + 1}:{stop}, *]" if start < stop else None


def warn_of_old_subarray(header: Any, shape: tuple[int, ...], date: float) -> None:
    """Warn of the subarrays that were clocked at another speed than full frames."""
    rows = original_shape(header, shape)[0]
    is_short = card_text(header, "SUBARRAY") in ("T", "TRUE") and rows < 2000
    is_named = card_text(header, "APERTURE") in ("WFC1-512", "WFC1-1K")
    if is_named or (is_short and date < _NEW_SUBARRAYS_FROM):
        warn(
            "Subarrays of under 2K rows taken before October 2016 were clocked at "
            "another speed, so no full-frame model fits them. Treat the correction as "
            "approximate, or calibrate a model from darks of the same aperture."
        )


def missing_trail(header: Any, readout: Readout, rows: int, seconds: float) -> NDArray[np.float64]:
    """Return, for each row from the register, the mean fraction of trail that cosmic rays lack.

    Those that strike while a row waits to be read make, on average, half of the transfers
    that are left when the reading starts. The rows before a subarray are flushed at once.
    """
    transfers = readout.parallel_offset + np.arange(1, rows + 1)
    is_subarray = card_text(header, "SUBARRAY") in ("T", "TRUE")
    rows_to_wait = transfers - readout.parallel_offset * is_subarray
    wait = READOUT_SECONDS * rows_to_wait / ROWS
    return wait / (wait + seconds) * (1 - rows_to_wait / transfers / 2)


def header_gain(header: Any, name: str, date: float | None) -> float | None:
    """Return an amplifier's electrons per DN: calibrated, or else as commanded."""
    if gain := card_number(header, f"ATODGN{name}"):
        return gain
    commanded = card_number(header, "CCDGAIN")
    if not commanded or date is None:
        return None
    known = (1, _GAIN_1_BEFORE_SM4) if date < SM4 else (2, _GAIN_2_AFTER_SM4)
    if commanded == known[0]:
        return known[1]["ABCD".index(name)]
    warn(
        f"The header has no calibrated gain, so the commanded {commanded:g} e-/DN is "
        "used. It can be off by some percent: pass gain= (--gain) if that matters."
    )
    return commanded


def header_read_noise(header: Any, name: str, date: float | None) -> float | None:
    """Return an amplifier's read noise; for a card of 0.0, that of its era."""
    if noise := card_number(header, f"READNSE{name}"):
        return noise
    if date is None or not has_card(header, f"READNSE{name}"):
        return None
    if name == "D" and (since := [start for start in _READ_NOISE_OF_D if start <= date]):
        return _READ_NOISE_OF_D[max(since)]
    later = _READ_NOISE_2012 if date < _START_OF_2015 else _READ_NOISE_2018
    return (_READ_NOISE_2005 if date < SM4 else later)["ABCD".index(name)]
