"""Check the docstrings of the public names with numpydoc. Run ``python tests/docstrings.py``."""

import dataclasses
import inspect
import pkgutil
import sys
from functools import cached_property

from interface import interface
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

#: A docstring need not have an extended summary, "See Also" or examples. test_project.py asks
#: for an example in every function.
OPTIONAL = {"ES01", "SA01", "EX01"}
UNDOCUMENTED_PARAMETERS = "PR01"


def documented_objects():
    """Yield each public function, class, method and property, with its name."""
    for name in sorted(line for line in interface() if line.replace(".", "_").isidentifier()):
        owner, _, member = name.rpartition(".")
        thing = getattr(pkgutil.resolve_name(owner), member, None)
        is_property = isinstance(thing, property | cached_property)
        if inspect.isroutine(thing) or inspect.isclass(thing) or is_property:
            yield name, thing


def problems_of(name, thing):
    """Yield numpydoc's code and message for each fault of one docstring."""
    for code, message in validate(name)["errors"]:
        is_constructor = inspect.isclass(thing) and code == UNDOCUMENTED_PARAMETERS
        if code not in OPTIONAL and not is_constructor:
            yield code, message
    # Only a dataclass has a public constructor. One that holds results lists them as attributes.
    if dataclasses.is_dataclass(thing):
        sections = NumpyDocString(inspect.getdoc(thing))
        entries = sections["Parameters"] + sections["Attributes"]
        documented = {each for entry in entries for each in entry.name.split(", ")}
        for field in dataclasses.fields(thing):
            if field.name not in documented and not field.name.startswith("_"):
                yield UNDOCUMENTED_PARAMETERS, f"The field {field.name} is not documented"


def main():
    objects = dict(documented_objects())
    problems = [
        f"{name}: {code} {message}"
        for name, thing in objects.items()
        for code, message in problems_of(name, thing)
    ]
    print(*problems, f"{len(problems)} problems in {len(objects)} docstrings", sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
