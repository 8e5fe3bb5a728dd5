"""The cards by which acscte and calacs record a correction."""

import re

from .._core.cards import card_text
from .._core.types import Header

CORRECTED = "CORRECTED"
ADDED = "ADDED"
PREFIXES = {"parallel": "CTEP", "serial": "CTES"}
STEP_CARDS = {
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
    rf"CTE[PS]({'|'.join(STEP_CARDS)})|CTE(GAIN|RDNS)[A-Z0-9]|CTEMJD|CTEBKGD|CTESPLIT"
    "|CTEREFS|CTEDARK"
    "|ACSCTE|BLEVCORR|BIASCORR|P?CTECORR|PCTEFRAC|PCTETAB|CTE_NAME|CTE_VER"
)


def cte_state(header: Header, direction: str) -> str:
    """Return CORRECTED, ADDED or nothing for one direction."""
    own = card_text(header, f"{PREFIXES[direction]}STAT")
    switch = card_text(header, "PCTECORR")
    if switch == "COMPLETE" and card_text(header, "CTEPSTAT") != CORRECTED:
        # By calacs, which has corrected serial CTE too since its generation 3.
        name = card_text(header, "CTE_NAME")
        if direction == "parallel" or not name or "SERIAL" in name:
            return CORRECTED
    return own


def is_corrected_by_pipeline(header: Header) -> bool:
    """Say whether it was STScI's program that corrected the image, and not acscte."""
    return card_text(header, "PCTECORR") == "COMPLETE" and not card_text(header, "CTEPSTAT")


#: Those that stand in the primary header, although each chip has its own.
AMPLIFIER_CARDS = re.compile("(BIASLEV|CTEGAIN|CTERDNS)[A-D]")
