"""The real frames with trails, and a measure of trails that shares no code with acscte."""

import numpy as np
from scipy.ndimage import median_filter

from acscte import Readout, read_exposure, subtract_bias_level

NEOSSAT = "frames/neossat-dark-2020.fits.gz"
STIS = Readout(
    section="[12:520,12:1030]",
    prescan="[2:9,*]",
    register="top",
    amplifier="right",
    gain=1,
    read_noise=4,
)
HRC = Readout(section="[20:1043,1:1024]", prescan="[14:19,*]", gain=2.2, read_noise=4.7)


def neossat(first=51, last=1050):
    """Return the readout of some columns, counted from 1."""
    return Readout(
        section=f"[{first}:{last},*]",
        prescan="[3:15,*]",
        amplifier="right",
        serial_offset=1088 - last,
        gain=1.1,
        read_noise=8,
    )


def levelled(path, readout):
    chips = read_exposure(path, unit="adu").chips
    return {n: subtract_bias_level(ccd, readout=readout) for n, ccd in chips.items()}


def asymmetry(image, rows, brighter_than, lags, cap):
    """Return the capped pixels behind bright ones minus those ahead: the mean and its error."""
    j, i = np.nonzero(image[rows] > brighter_than)
    j += rows.start
    each = sum(np.minimum(image[j + n, i], cap) - np.minimum(image[j - n, i], cap) for n in lags)
    return each.mean(), each.std() / len(each) ** 0.5


def neossat_trail(ccd, first, last):
    """Return the far third's first trail pixel, its error, and the correlation of its rows."""
    image, far = 1.1 * ccd.data[:, first - 1 : last], slice(686, 1020)
    excess = np.minimum(image[far] - np.median(image[far], axis=1, keepdims=True), 1500)
    correlation = np.corrcoef(excess[1:].ravel(), excess[:-1].ravel())[0, 1]
    return *asymmetry(image, far, 1500, [1], 1500), correlation


def stis_trail(chips):
    """Return the far half's first eight trail pixels and their error, without the spectrum."""
    image = np.hstack([ccd.data[11:1030, 11:520][::-1] for ccd in chips.values()])
    return asymmetry(image - median_filter(image, (1, 15)), slice(510, 1010), 300, range(1, 9), 60)
