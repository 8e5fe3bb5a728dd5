"""The test of a short against a deep exposure (section 4.3), for the spectrum of a point source.

The spectrum runs along the rows, so all of it makes the same transfers. Its loss shows instead in
the ratio of the two exposures' count rates, and its trail in the rows behind it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from astropy import units as u
from astropy.stats import sigma_clip
from astropy.table import QTable
from matplotlib.figure import Figure

from .._core.cards import card_number
from .._core.errors import CannotJudgeError
from .._core.types import Array, Floats, Mask, Record
from ..detector import filters_of, oriented
from ..observation import WHEN, Chip, Observation
from ..report import AFTER, BEFORE, new_figure
from ._result import ValidationTable, finished, fraction_remaining, judge, limits

#: Electrons in a column of the short exposure, from which a bin is judged.
FAINTEST_JUDGED = 150
# In rows from the spectrum's middle: calstis' usual aperture,
_APERTURE = 3.5
# the trail,
_TRAIL = 15
# and the background.
_BACKGROUND = (30, 55)
_EDGES = np.array([15, 50, 150, 300, 600, 1500, 5000, 15000, np.inf])
_TRACE_COLUMNS = 32
_FEWEST_COLUMNS = 20
# The shutter and the light that the slit loses are taken to repeat to this fraction.
_REPEATABILITY = 0.01
# With the right model, the noise mitigation takes up to twice so many e- too many from a trail.
_TRAIL_OF_MITIGATION = 6.0
# Rows by which the spectrum may move, through its trail, before that counts as another pointing.
_SAME_POINTING = 1.0
_LOSS = "loss"
_TRAIL_LEFT = "trail"


@dataclass(frozen=True)
class _Extracted:
    """One exposure's electrons per second in each column, before and after the correction."""

    flux: dict[str, Floats]
    #: The rows behind the aperture minus those ahead of it.
    trail: dict[str, Floats]
    is_usable: Mask
    seconds: float


def short_deep_of_spectra(shorts: Sequence[Observation], deep: Observation) -> ValidationTable:
    """Compare the count rates of short exposures, and their trails, with a deep one's."""
    for short in shorts:
        _require_like(short, deep)
    for one, other in combinations(shorts, 2):
        if np.array_equal(one.first.before, other.first.before, equal_nan=True):
            raise CannotJudgeError(
                f"{one.name} and {other.name} have the same pixels. Give each exposure once."
            )
    trace = _trace(deep)
    reference = _extracted(deep, trace)
    others = [_extracted(each, trace + _offset(each, deep, trace)) for each in shorts]
    rate = reference.flux["after"]
    expected = np.concatenate([rate * each.seconds for each in others])
    is_usable = np.concatenate([each.is_usable & reference.is_usable for each in others])

    def excess(part: str, when: str) -> Floats:
        """Return the electrons by which each short column exceeds what the deep one implies."""
        wanted = getattr(reference, part)[when]
        return np.concatenate([(getattr(x, part)[when] - wanted) * x.seconds for x in others])

    rows = []
    for quantity, part, sign in ((_LOSS, "flux", -1), (_TRAIL_LEFT, "trail", 1)):
        values = {when: sign * excess(part, when) for when in WHEN}
        for low, high in pairwise(_EDGES):
            own = is_usable & (expected >= low) & (expected < high)
            if own.sum() >= _FEWEST_COLUMNS:
                rows.append(_row(quantity, expected[own], {w: values[w][own] for w in WHEN}))
    if not rows:
        raise CannotJudgeError(
            f"Under {_FEWEST_COLUMNS} columns of the spectrum are both bright enough in the short "
            "exposure and unsaturated in the deep one. Use other exposures."
        )
    return finished(
        rows,
        lambda: _plot(QTable(rows)),
        "spectra",
        FAINTEST_JUDGED,
        test="short-deep",
        title="Short against deep, for a spectrum",
        method=f"The flux is that of one column in {2 * _APERTURE:g} rows. The loss is the "
        "fraction by which the short exposure's count rate is below the deep one's. Its error has "
        f"{_REPEATABILITY:.0%} for the shutter and the slit. The trail is the charge in the "
        f"{_TRAIL} rows behind those minus that ahead, in short minus deep, as a fraction of "
        f"the flux. Its error has {_TRAIL_OF_MITIGATION:g} e- for the noise mitigation. "
        f"{limits(FAINTEST_JUDGED)}",
        inputs=[each.describe() for each in (*shorts, deep)],
    )


def _seconds(observation: Observation) -> float:
    if not (seconds := card_number(observation.first.ccd.meta, "EXPTIME")):
        raise CannotJudgeError(f"{observation.name} has no EXPTIME. Set that card.")
    return seconds


def _require_like(short: Observation, deep: Observation) -> None:
    if _seconds(short) >= _seconds(deep):
        raise CannotJudgeError(
            f"{short.name} is no shorter than {deep.name}. Give the short exposures first, and "
            "then a deeper one."
        )
    if len(deep.chips) > 1:
        raise CannotJudgeError(f"{deep.name} has several chips. Give the one with the spectrum.")
    ours = _setup(short.first)
    theirs = _setup(deep.first)
    if unlike := [f"{x} ({ours[x]} and {theirs[x]})" for x in ours if ours[x] != theirs[x]]:
        raise CannotJudgeError(
            f"{short.name} and {deep.name} differ in their {', and their '.join(unlike)}. Use "
            "like spectra of one star."
        )


def _setup(chip: Chip) -> Record:
    header = chip.ccd.meta
    return {
        "size": chip.before.shape,
        "place on the chip": chip.origin(),
        "grating": filters_of(header),
        "wavelength": header.get("CENWAVE"),
        "slit": header.get("APERTURE"),
        "target": header.get("TARGNAME"),
    }


def _oriented(chip: Chip, image: Array) -> Array:
    """Return the pixels with their register at row 0."""
    if len(chip.frame.readouts) > 1:
        raise CannotJudgeError("The spectrum crosses two amplifiers. Cut out the part of one.")
    return oriented(chip.frame.readouts[0], image)


def _trace(deep: Observation) -> Floats:
    """Return the row of the spectrum in each column."""
    image = np.nan_to_num(_oriented(deep.first, deep.first.after))
    parts = np.array_split(np.arange(image.shape[1]), max(image.shape[1] // _TRACE_COLUMNS, 1))
    profiles = np.array([np.median(image[:, part], axis=1) for part in parts])
    profiles -= np.median(profiles, axis=1, keepdims=True)
    peak = int(profiles.sum(axis=0).argmax())
    if not _BACKGROUND[0] + 5 < peak < len(image) - _BACKGROUND[0] - 5:
        raise CannotJudgeError(
            f"The spectrum of {deep.name} is too near the edge to measure its background. Use "
            "one with more rows around it."
        )
    near = np.arange(peak - _TRAIL, peak + _TRAIL + 1)
    rows = near[profiles[:, near].argmax(axis=1)][:, None] + np.arange(-2, 3)
    light = np.take_along_axis(profiles, rows, axis=1).clip(0)
    weights = light.sum(axis=1)
    if weights.sum() < 0.5 * profiles[:, near].clip(0).sum() or not weights.any():
        raise CannotJudgeError(
            f"{deep.name} shows no spectrum of a point source along its rows. Use one of a star."
        )
    middles = (rows * light).sum(axis=1) / np.maximum(weights, 1e-9)
    columns = [part.mean() for part in parts]
    degree = min(2, int(np.count_nonzero(weights)) - 1)
    fit = np.polynomial.Polynomial.fit(columns, middles, degree, w=weights**0.5)
    return fit(np.arange(image.shape[1]))


def _offset(short: Observation, deep: Observation, trace: Floats) -> float:
    """Return by how many rows the short exposure was dithered along the slit, if it was."""
    middles = []
    for each in (short, deep):
        image = np.nan_to_num(_oriented(each.first, each.first.after))
        along = np.arange(len(image))[:, None] + np.rint(trace - trace.mean()).astype(int)
        straight = np.take_along_axis(image, along % len(image), axis=0)
        profile = sigma_clip(straight, 4, axis=1, maxiters=1).mean(axis=1).filled(0)
        rows = (profile.argmax() + np.arange(-1, 2)).clip(0, len(image) - 1)
        middles.append(np.average(rows, weights=(profile[rows] - np.median(profile)).clip(1e-9)))
    offset = float(middles[0] - middles[1])
    return offset if abs(offset) > _SAME_POINTING else 0.0


def _extracted(observation: Observation, trace: Floats) -> _Extracted:
    chip = observation.first
    seconds = _seconds(observation)
    behind = np.arange(len(_oriented(chip, chip.before)))[:, None] - trace

    def share(low: float, high: float) -> Floats:
        """Return the part of each pixel that lies in a range of rows behind the spectrum."""
        return (np.minimum(behind + 0.5, high) - np.maximum(behind - 0.5, low)).clip(0)

    aperture = share(-_APERTURE, _APERTURE)
    end = _APERTURE + _TRAIL
    sides = share(_APERTURE, end) - share(-end, -_APERTURE)
    is_background = (np.abs(behind) > _BACKGROUND[0]) & (np.abs(behind) < _BACKGROUND[1])
    flux = {}
    trail = {}
    for when in WHEN:
        image = _oriented(chip, getattr(chip, when))
        sky = sigma_clip(np.ma.masked_array(image, ~is_background | np.isnan(image)), 4, axis=0)
        light = (image - sky.mean(axis=0).filled(np.nan)) / seconds
        flux[when], trail[when] = (
            np.where(weight != 0, light * weight, 0).sum(axis=0) for weight in (aperture, sides)
        )
    is_saturated = (_oriented(chip, chip.is_saturated) & (np.abs(behind) < end)).any(axis=0)
    is_known = np.isfinite(flux["after"] + trail["after"])
    return _Extracted(flux, trail, is_known & ~is_saturated, seconds)


def _row(quantity: str, expected: Floats, excess: dict[str, Floats]) -> Record:
    """Judge one bin of columns. Those with a cosmic ray are left out, alike before and after."""
    residuals = excess["after"] - expected * np.median(excess["after"] / expected)
    kept = ~sigma_clip(residuals, 4, stdfunc="mad_std").mask
    flux = float(expected[kept].mean())
    row: Record = {"quantity": quantity, "flux": flux * u.electron, "columns": int(kept.sum())}
    for when in WHEN:
        fraction = float(excess[when][kept].mean() / flux)
        noise = (excess[when] - fraction * expected)[kept].std() / kept.sum() ** 0.5 / flux
        if quantity == _LOSS:
            allowance = _REPEATABILITY
        else:
            allowance = _TRAIL_OF_MITIGATION / flux if when == "after" else 0.0
        row |= {when: fraction, f"{when}_error": float(np.hypot(noise, allowance))}
    before, before_error, after, error = (row[f"{w}{e}"] for w in WHEN for e in ("", "_error"))
    row["remaining"] = fraction_remaining(before, before_error, after)
    return row | judge(before, before_error, after, error, flux, FAINTEST_JUDGED)


def _plot(table: QTable) -> Figure:
    figure, (panels,) = new_figure(1, 2, panel=(4.2, 3.0))
    labels = {_LOSS: "fraction of the flux that is missing", _TRAIL_LEFT: "fraction in the trail"}
    for panel, (quantity, label) in zip(panels, labels.items(), strict=True):
        own = table[table["quantity"] == quantity]
        panel.axhline(0, color="0.6", linewidth=0.8)
        panel.axvline(FAINTEST_JUDGED, color="0.6", linewidth=0.8, linestyle=":")
        for when, colour, style in zip(WHEN, (BEFORE, AFTER), ("o-", "s-"), strict=True):
            values = own["flux"].value, own[when], own[f"{when}_error"]
            panel.errorbar(*values, fmt=style, markersize=4, color=colour, label=when)
        panel.set(xscale="log", xlabel="electrons in a column of the short exposure", ylabel=label)
    panels[0].legend(fontsize=8)
    return figure
