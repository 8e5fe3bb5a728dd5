"""What an image's header says about its PCTETAB."""

import os
from pathlib import Path

from .._core import checks
from .._core.cards import card_number, card_text, card_value
from .._core.errors import AcscteError
from .._core.types import Header
from .._options import ReadoutCosmicRays

_CRDS_CACHE = "references/hst"
_VARIABLES = {"ACS": "jref", "WFC3": "iref", "STIS": "oref"}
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
    return find_pctetab(card_value(header, "PCTETAB"), card_text(header, "INSTRUME"))


def find_pctetab(name: object, instrument: str = "") -> Path:
    """Find the file that a PCTETAB card names, through ``jref`` or the like, or a CRDS cache."""
    if not isinstance(name, str) or name.strip().upper() in ("", "N/A"):
        raise AcscteError(
            "The header names no PCTETAB. Assign one with 'crds bestrefs', or give another model."
        )
    variable, _, base = name.strip().rpartition("$")
    places = [] if variable else [Path(base)]
    base = Path(base).name
    variable = variable or _VARIABLES.get(instrument, "jref")
    if folder := os.environ.get(variable):
        places.append(Path(folder, base))
    if cache := os.environ.get("CRDS_PATH"):
        places += [Path(cache, _CRDS_CACHE, sub, base) for sub in (*map(str.lower, _VARIABLES), "")]
    for place in places:
        for path in (place, place.with_name(f"{place.name}.gz")):
            if path.is_file():
                return path
    raise AcscteError(
        f"The PCTETAB {base} is neither in ${variable} nor in the CRDS cache at $CRDS_PATH. "
        "Obtain it from https://hst-crds.stsci.edu (or with 'crds sync --hst --files "
        f"{base}'), and set {variable} to its folder."
    )
