"""What an image's header says about its PCTETAB."""

from pathlib import Path

from .._core import checks
from .._core.cards import card_number, card_text, card_value
from .._core.errors import AcscteError
from .._core.options import ReadoutCosmicRays
from .._core.references import find_reference
from .._core.types import Header

_VARIABLES = {"WFC3": "iref", "STIS": "oref"}
_OVERRIDES = {
    "PCTENPAR": ("passes", checks.MAX_PASSES),
    "PCTENFOR": ("iterations", checks.MAX_ITERATIONS),
    "PCTETLEN": ("trail_length", checks.MAX_TRAIL_LENGTH),
}


def pctetab_overrides(header: Header) -> tuple[dict[str, int], ReadoutCosmicRays | None]:
    """Return the changes to the traps, and the treatment of cosmic rays, that a header asks for."""
    overrides = {}
    for keyword, (name, limit) in _OVERRIDES.items():
        if (value := card_number(header, keyword, 0)) > 1:  # As in calacs.
            value = int(value) if value.is_integer() else value
            overrides[name] = checks.whole_number(keyword, value, 1, limit)
    if (fix := card_number(header, "FIXROCR")) not in (0, 1, None):
        raise AcscteError(f"The card FIXROCR is {fix:g}. Set it to 0 or 1.")
    return overrides, None if fix is None else "calacs" if fix else "none"


def named_pctetab(header: Header) -> Path:
    """Find the table that an image's header names."""
    name = card_value(header, "PCTETAB")
    if not isinstance(name, str) or name.strip().upper() in ("", "N/A"):
        raise AcscteError(
            "The header names no PCTETAB. Assign one with 'crds bestrefs', or give another model."
        )
    return find_reference(name, "PCTETAB", _VARIABLES.get(card_text(header, "INSTRUME"), "jref"))
