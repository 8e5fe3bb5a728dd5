"""Finding STScI's reference files, which headers name as in ``jref$NAME``."""

import os
from collections.abc import Mapping
from pathlib import Path

from .atomic import note_input
from .errors import AcscteError

_CRDS_CACHE = "references/hst"
# Each variable's folder in that cache.
_FOLDERS = {"jref": "acs", "iref": "wfc3", "oref": "stis"}


def is_reference(name: object) -> bool:
    """Say whether a name starts with the variable of an instrument's reference files."""
    return str(name).startswith(tuple(f"{variable}$" for variable in _FOLDERS))


def find_reference(name: str, kind: str, usual: str = "jref") -> Path:
    """Find a file through its name's variable, or else the ``usual`` one, or in a CRDS cache."""
    return find_references({kind: name}, usual)[kind]


def find_references(
    names: Mapping[str, str], usual: str, folder: Path | None = None
) -> dict[str, Path]:
    """Find a file of each kind, first in any ``folder``. One error lists all that are missing."""
    found = {}
    missing = {}
    variable = usual
    for kind, name in names.items():
        own, _, rest = name.strip().rpartition("$")
        base = Path(rest).name
        places = [folder / base] if folder else []
        places += [] if own else [Path(rest)]
        places += _usual_places(own or usual, base)
        paths = (each for place in places for each in (place, Path(f"{place}.gz")))
        if path := next((each for each in paths if each.is_file()), None):
            found[kind] = path
            note_input(path)
        else:
            missing[kind] = base
            variable = own or usual
    if not missing:
        return found
    listed = " and the ".join(f"{kind} {base}" for kind, base in missing.items())
    verb, them, their = ("is", "it", "its") if len(missing) == 1 else ("are", "them", "their")
    given = f"in {folder} nor " if folder else ""
    raise AcscteError(
        f"The {listed} {verb} neither {given}in ${variable} nor in the CRDS cache at $CRDS_PATH. "
        f"Obtain {them} from https://hst-crds.stsci.edu (or with 'crds sync --hst --files "
        f"{' '.join(missing.values())}'), and set {variable} to {their} folder."
    )


def _usual_places(variable: str, base: str) -> list[Path]:
    places = []
    if folder := os.environ.get(variable):
        places.append(Path(folder, base).expanduser())
    if cache := os.environ.get("CRDS_PATH"):
        places += [Path(cache, _CRDS_CACHE, sub, base) for sub in (*_FOLDERS.values(), "")]
    return places
