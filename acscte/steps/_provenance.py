"""The header cards that record what ran, and keep it from running twice."""

import re
from collections.abc import Mapping, Sequence

from astropy.io import fits

from .._core.cards import card_text, card_value, remove_card, set_card
from .._core.errors import AcscteError, warn
from .._core.types import Header, Keywords, Record
from .._version import __version__
from ..detector import ADDED, CORRECTED, PREFIXES, STEP_CARDS, Frame, cte_state, gain_of
from ._settings import Settings
from ._stage import TransferStage


def warn_of_order(header: Header, directions: Sequence[str], new_state: str) -> None:
    """Warn if a step that should have come after this one has been done."""
    first, second = ("serial", "parallel") if new_state == CORRECTED else ("parallel", "serial")
    if list(directions) == [first] and cte_state(header, second) == new_state:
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


def refuse_repeat(header: Header, directions: Sequence[str], new_state: str) -> None:
    """Raise if the header shows that this has been done to the image."""
    done = [each for each in directions if cte_state(header, each) == new_state]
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
    header: Header,
    frame: Frame,
    settings: Settings,
    stages: Sequence[TransferStage],
    new_state: str,
) -> None:
    """Write the cards of a step that has run."""
    record_inputs(header, frame)
    if frame.date is not None:
        set_card(header, "CTEMJD", frame.date, "date used for the traps")
    set_card(header, "CTEBKGD", frame.background, "[e-] subtracted charge counted")
    for direction, prefix in PREFIXES.items():
        own = [stage for stage in stages if stage.direction == direction]
        if not own:
            continue
        values = _values(frame, settings, own, new_state)
        for suffix, comment in STEP_CARDS.items():
            if suffix in values:
                set_card(header, prefix + suffix, values[suffix], f"{direction}: {comment}")
            else:
                remove_card(header, prefix + suffix)
        if direction == "parallel":
            set_card(header, "PCTECORR", "COMPLETE" if new_state == CORRECTED else "PERFORM")
            set_card(header, "PCTEFRAC", values["SCAL"])
            if new_state == CORRECTED:
                frame.detector.record_correction(header)
    if settings.options["calacs_cards"]:
        _record_as_calacs(header, settings, stages)


def record_inputs(header: Header, frame: Frame) -> None:
    """Write the version, and each amplifier's gain and read noise."""
    set_card(header, "ACSCTE", __version__, "version of acscte")
    for number, readout in enumerate(frame.readouts[:9], 1):
        label = readout.name if re.fullmatch("[A-Z]", readout.name) else number
        set_card(header, f"CTEGAIN{label}", gain_of(readout), "[e- per unit of the data]")
        if readout.read_noise is not None:
            set_card(header, f"CTERDNS{label}", readout.read_noise, "[e-] read noise used")


def _values(
    frame: Frame, settings: Settings, stages: list[TransferStage], new_state: str
) -> Record:
    """Return one direction's cards; the largest value where amplifiers differ."""
    values = {
        "STAT": new_state,
        "MODL": settings.model.name,
        "HASH": settings.model.checksum,
        "STRN": settings.strength,
        "SCAL": round(max(stage.transfer.scale for stage in stages), 9),
        "PASS": max(stage.transfer.passes for stage in stages),
        "TLEN": max(int(stage.transfer.tables.lags.max()) for stage in stages),
        "COLS": any(stage.traps.column_scale is not None for stage in stages),
    }
    if settings.strength_error is not None:
        values["STRE"] = settings.strength_error
    if new_state == CORRECTED:
        has_noise = any(readout.read_noise for readout in frame.readouts)
        values |= {
            "ITER": max(stage.traps.iterations for stage in stages),
            "CONV": all(stage.converged for stage in stages),
            "NOIS": stages[0].noise_mitigation if has_noise else "none",
            "DAMP": bool(settings.damping and has_noise),
            "ROCR": settings.readout_cosmic_rays_in(stages[0].direction),
        }
        if frame.ccd.uncertainty is not None:
            values["UNCM"] = settings.uncertainty_method
            if not settings.propagates:
                values["UNCF"] = settings.uncertainty_fraction
    return values


def _record_as_calacs(header: Header, settings: Settings, stages: Sequence[TransferStage]) -> None:
    model = settings.model
    table = model.meta.get("pctetab", {})
    set_card(header, "CTE_NAME", table.get("CTE_NAME", model.name), "name of CTE algorithm")
    set_card(header, "CTE_VER", table.get("CTE_VER", __version__), "version of CTE algorithm")
    if table and not str(card_value(header, "PCTETAB", "")).strip().endswith(model.name):
        set_card(header, "PCTETAB", model.name)
    if not isinstance(header, fits.Header):
        return
    # As HISTORY, like calacs: as cards, these would override the next run's table.
    for stage in stages:
        fixes = settings.readout_cosmic_rays_in(stage.direction) == "calacs"
        header.add_history(
            f"acscte: {stage.direction} {stage.readout.name[:1]} "
            f"PCTENFOR={stage.traps.iterations} PCTENPAR={stage.transfer.passes} "
            f"PCTETLEN={stage.transfer.tables.ring_size - 1} FIXROCR={fixes:d}"
        )


def add_keywords(header: Header, cards: Keywords | None) -> None:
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
