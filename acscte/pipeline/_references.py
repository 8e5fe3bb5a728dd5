"""The option ``references``, and the files that it leads to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from .._core.errors import AcscteError
from .._core.references import find_references
from .._core.types import Header
from ..detector import FILE_TYPES, named_reference, reference_role
from ..io import one_path, reference_header

ERRORS = "err"
HEADER = "header"
MEAN = "mean"
_FORMS = (
    f"Give {ERRORS!r}, {HEADER!r} or {MEAN!r}; a folder that holds the files that the header "
    "names; or the dark, flash and flat files themselves."
)


@dataclass(frozen=True)
class ReferenceFiles:
    """Where to find reference files. Any that is not given is the one that the header names."""

    #: By the card that they stand in for.
    given: Mapping[str, Path] = field(default_factory=dict)
    folder: Path | None = None

    def find(self, header: Header, keywords: Iterable[str], variable: str) -> dict[str, Path]:
        """Return the files for these cards, but for those that name none."""
        found = {key: self.given[key] for key in keywords if key in self.given}
        names = {key: named_reference(header, key) for key in keywords if key not in found}
        named = {key: name for key, name in names.items() if name}
        return found | find_references(named, variable, self.folder)


def checked_references(value: object) -> str | ReferenceFiles:
    """Return "err", "mean", or where the files are."""
    if isinstance(value, list | tuple) and len(value) == 1:
        (value,) = value
    if isinstance(value, ReferenceFiles):
        return value
    if isinstance(value, str) and value.lower() in (ERRORS, HEADER, MEAN):
        return ReferenceFiles() if value.lower() == HEADER else value.lower()
    if isinstance(value, Mapping) and value:
        return ReferenceFiles({_keyword(key): _existing(name) for key, name in value.items()})
    if isinstance(value, str | PathLike):
        value = [value]
    if not (isinstance(value, list | tuple) and value):
        raise AcscteError(f"references cannot be {value!r}. {_FORMS}")
    paths = [_existing(name) for name in value]
    folders = [path for path in paths if path.is_dir()]
    if len(folders) > 1:
        raise AcscteError("references has several folders. Put the files in one.")
    return ReferenceFiles(_by_role([p for p in paths if not p.is_dir()]), next(iter(folders), None))


def _keyword(key: object) -> str:
    if (keyword := str(key).upper()) not in FILE_TYPES:
        raise AcscteError(
            f"references has the key {key!r}. Use the header's cards: {', '.join(FILE_TYPES)}."
        )
    return keyword


def _existing(name: object) -> Path:
    if not isinstance(name, str | PathLike) or not str(name):
        raise AcscteError(f"references cannot hold {name!r}. {_FORMS}")
    if not (path := one_path(name)).exists():
        raise AcscteError(f"references is {str(name)!r}, and there is no such file. {_FORMS}")
    return path.absolute()


def _by_role(paths: list[Path]) -> dict[str, Path]:
    roles: dict[str, Path] = {}
    for path in paths:
        if (role := reference_role(reference_header(path))) is None:
            raise AcscteError(
                f"The FILETYPE of {path} is not that of a dark, a post-flash or a flat. Leave it "
                "out, or set its FILETYPE to DARK, CTEDARK, POST FLASH or PIXEL-TO-PIXEL FLAT."
            )
        if role in roles:
            raise AcscteError(
                f"Both {roles[role].name} and {path.name} would be the {role}. Give one; or give "
                "their folder, and each exposure takes the file that its header names."
            )
        roles[role] = path
    return roles
