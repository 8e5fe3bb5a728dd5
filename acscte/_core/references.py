"""Finding STScI's reference files, which headers name as in ``jref$NAME``."""

import os
from pathlib import Path

from .errors import AcscteError

_CRDS_CACHE = "references/hst"
# Each variable's folder in that cache.
_FOLDERS = {"jref": "acs", "iref": "wfc3", "oref": "stis"}


def is_reference(name: object) -> bool:
    """Say whether a name starts with the variable of an instrument's reference files."""
    return str(name).startswith(tuple(f"{variable}$" for variable in _FOLDERS))


def find_reference(name: str, kind: str, usual: str = "jref") -> Path:
    """Find a file through its name's variable, or else the ``usual`` one, or in a CRDS cache."""
    variable, _, base = name.strip().rpartition("$")
    places = [] if variable else [Path(base)]
    base = Path(base).name
    variable = variable or usual
    if folder := os.environ.get(variable):
        places.append(Path(folder, base).expanduser())
    if cache := os.environ.get("CRDS_PATH"):
        places += [Path(cache, _CRDS_CACHE, sub, base) for sub in (*_FOLDERS.values(), "")]
    for place in places:
        for path in (place, place.with_name(f"{place.name}.gz")):
            if path.is_file():
                return path
    raise AcscteError(
        f"The {kind} {base} is neither in ${variable} nor in the CRDS cache at $CRDS_PATH. "
        "Obtain it from https://hst-crds.stsci.edu (or with 'crds sync --hst --files "
        f"{base}'), and set {variable} to its folder."
    )
