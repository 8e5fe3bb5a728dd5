"""The header cards that record what ran, and keep it from running twice."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from astropy.io import fits

from .._cards import card_text, card_value, remove_card, set_card
from .._errors import AcscteError, warn
from .._version import __version__
from ._frame import Frame
from ._leg import Leg
from ._options import Options

CORRECTED, ADDED = "CORRECTED", "ADDED"
PREFIXES = {"parallel": "CTEP", "serial": "CTES"}
_COMMENTS = {
    "STAT": "CTE corrected or added",
    "MODL": "trap model",
    "HASH": "checksum of the model",
    "STRN": "strength",
    "STRE": "error of the measured strength",
    "SCAL": "time law times strength",
    "PASS": "passes",
    "TLEN": "longest trail",
    "COLS": "column scales applied",
    "ITER": "iterations",
    "CONV": "inversion converged",
    "NOIS": "read-noise mitigation",
    "DAMP": "residuals damped",
    "ROCR": "readout cosmic rays",
    "UNCM": "uncertainty method",
    "UNCF": "share of correction in uncertainty",
}
#: Every card that the steps write.
PROVENANCE = re.compile(
    rf"CTE[PS]({'|'.join(_COMMENTS)})|CTE(GAIN|RDNS)[A-Z0-9]|CTEMJD|CTEBKGD|CTESPLIT"
    "|ACSCTE|PCTECORR|PCTEFRAC|PCTETAB|CTE_NAME|CTE_VER"
)
HISTORY_PREFIX = "acscte:"


def state(header: Any, direction: str) -> str:
    """Return CORRECTED, ADDED or nothing for one direction."""
    own = card_text(header, f"{PREFIXES[direction]}STAT")
    switch = card_text(header, "PCTECORR")
    if switch == "COMPLETE" and card_text(header, "CTEPSTAT") != CORRECTED:
        # By calacs, which has corrected serial CTE too since its generation 3.
        name = card_text(header, "CTE_NAME")
        if direction == "parallel" or not name or "SERIAL" in name:
            return CORRECTED
    return own


def warn_of_order(header: Any, directions: Sequence[str], new_state: str) -> None:
    """Warn if a step that should have come after this one has been done."""
    first, second = ("serial", "parallel") if new_state == CORRECTED else ("parallel", "serial")
    if list(directions) == [first] and state(header, second) == new_state:
        verb, step = (
            ("corrected", "correct_cte") if new_state == CORRECTED else ("added", "add_cte")
        )
        warn(
            f"The {second} CTE has been {verb} before the {first}, which is the wrong order, and "
            f"some pixels will be off by electrons. Start from the original image with {step}."
        )
    if new_state == CORRECTED and card_text(header, "CTESPLIT").startswith("NOISE"):
        warn(
            "This is the noise part of split_read_noise, which met no traps. Correct the smooth "
            "part, and add the noise to the result."
        )


def refuse_repeat(header: Any, directions: Sequence[str], new_state: str) -> None:
    """Raise if the header shows that this has been done to the image."""
    done = [each for each in directions if state(header, each) == new_state]
    if not done:
        return
    what = f"{' and '.join(sorted(done))} CTE"
    cure = "Start from the original image"
    if done == ["serial"] and len(directions) > 1:
        cure = "Leave serial CTE out with serial=False (--no-serial)"
    if new_state == ADDED:
        cause = f"The image already has {what} added"
    elif card_text(header, "PCTECORR") == "COMPLETE":
        cause = "The image is already corrected (PCTECORR = COMPLETE)"
    else:
        cause = f"The image is already corrected for {what}"
    raise AcscteError(f"{cause}. {cure}, or repeat the step with force=True (--force).")


def record(
    header: Any, frame: Frame, options: Options, legs: Sequence[Leg], new_state: str
) -> None:
    """Write the cards of a step that has run."""
    record_inputs(header, frame)
    if frame.date is not None:
        set_card(header, "CTEMJD", frame.date, "date used for the traps")
    set_card(header, "CTEBKGD", frame.background, "[e-] subtracted charge counted")
    for direction, prefix in PREFIXES.items():
        own = [leg for leg in legs if leg.direction == direction]
        if not own:
            continue
        values = _values(frame, options, own, new_state)
        for suffix, comment in _COMMENTS.items():
            if suffix in values:
                set_card(header, prefix + suffix, values[suffix], f"{direction}: {comment}")
            else:
                remove_card(header, prefix + suffix)
        if direction == "parallel":
            set_card(header, "PCTECORR", "COMPLETE" if new_state == CORRECTED else "PERFORM")
            set_card(header, "PCTEFRAC", values["SCAL"])
    if options.calacs_cards:
        _record_as_calacs(header, options, legs)


def record_inputs(header: Any, frame: Frame) -> None:
    """Write the version, and each amplifier's gain and read noise."""
    set_card(header, "ACSCTE", __version__, "version of acscte")
    for number, readout in enumerate(frame.readouts[:9], 1):
        label = readout.name if re.fullmatch("[A-Z]", readout.name) else number
        set_card(header, f"CTEGAIN{label}", readout.gain, "[e- per unit of the data]")
        if readout.read_noise is not None:
            set_card(header, f"CTERDNS{label}", readout.read_noise, "[e-] read noise used")


def _values(frame: Frame, options: Options, legs: list[Leg], new_state: str) -> dict[str, Any]:
    """Return one direction's cards; the largest value where amplifiers differ."""
    values = {
        "STAT": new_state,
        "MODL": options.model.name,
        "HASH": options.model.checksum,
        "STRN": options.strength,
        "SCAL": round(max(leg.transfer.scale for leg in legs), 9),
        "PASS": max(leg.transfer.passes for leg in legs),
        "TLEN": max(int(leg.transfer.tables.lags.max()) for leg in legs),
        "COLS": any(leg.traps.column_scale is not None for leg in legs),
    }
    if options.strength_error is not None:
        values["STRE"] = options.strength_error
    if new_state == CORRECTED:
        has_noise = any(readout.read_noise for readout in frame.readouts)
        values |= {
            "ITER": max(leg.traps.iterations for leg in legs),
            "CONV": all(leg.converged for leg in legs),
            "NOIS": options.noise_mitigation if has_noise else "none",
            "DAMP": bool(options.damping and has_noise),
            "ROCR": options.readout_cosmic_rays_in(legs[0].direction),
        }
        if frame.ccd.uncertainty is not None:
            values["UNCM"] = options.uncertainty_method
            if not options.propagates:
                values["UNCF"] = options.uncertainty_fraction
    return values


def _record_as_calacs(header: Any, options: Options, legs: Sequence[Leg]) -> None:
    model = options.model
    table = model.meta.get("pctetab", {})
    set_card(header, "CTE_NAME", table.get("CTE_NAME", model.name), "name of CTE algorithm")
    set_card(header, "CTE_VER", table.get("CTE_VER", __version__), "version of CTE algorithm")
    if table and not str(card_value(header, "PCTETAB", "")).strip().endswith(model.name):
        set_card(header, "PCTETAB", model.name)
    if not isinstance(header, fits.Header):
        return
    # As HISTORY, like calacs: as cards, these would override the next run's table.
    for leg in legs:
        fixes = options.readout_cosmic_rays_in(leg.direction) == "calacs"
        header.add_history(
            f"{HISTORY_PREFIX} {leg.direction} {leg.readout.name[:1]} "
            f"PCTENFOR={leg.traps.iterations} PCTENPAR={leg.transfer.passes} "
            f"PCTETLEN={leg.transfer.tables.ring_size - 1} FIXROCR={fixes:d}"
        )


def add_keywords(header: Any, cards: Any) -> None:
    """Add the user's own cards, as ccdproc's ``add_keyword`` does."""
    if cards is None or isinstance(cards, bool):
        return
    if isinstance(cards, str):
        cards = {cards: True}
    elif hasattr(cards, "name") and hasattr(cards, "value"):  # A ccdproc.Keyword.
        cards = {cards.name: getattr(cards.value, "value", cards.value)}
    if not isinstance(cards, Mapping):
        raise AcscteError("add_keyword must be a name, a mapping or a ccdproc.Keyword.")
    for keyword, value in cards.items():
        is_long = len(keyword) > 8 and isinstance(header, fits.Header)
        parts = value if isinstance(value, tuple) else (value,)
        try:
            set_card(header, f"HIERARCH {keyword}" if is_long else keyword, *parts)
        except (TypeError, ValueError):
            raise AcscteError(
                f"add_keyword cannot set {keyword!r} to {value!r}. Give a FITS name, and text, "
                "a number or (value, comment)."
            ) from None
