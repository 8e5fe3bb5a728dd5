"""The public interface as lines of text, each a promise that a later release must keep."""

import argparse
import dataclasses
import inspect

import acscte
from acscte import calibration, photometry, simulation, validation
from acscte.cli._main import build_parser


def interface():
    lines = set(_flags("acscte", build_parser()))
    for module in (acscte, calibration, photometry, simulation, validation):
        for name in module.__all__:
            lines.update(_members(f"{module.__name__}.{name}", getattr(module, name)))
    return lines


def _members(name, thing):
    yield name
    if inspect.isclass(thing):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:] if _is_known(base))
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        yield from (f"{name}.{field.name}" for field in fields)
        for base in (each for each in thing.__mro__ if each.__module__.startswith("acscte")):
            for member in (each for each in vars(base) if not each.startswith("_")):
                yield from _members(f"{name}.{member}", getattr(thing, member))
    if inspect.isroutine(thing) or dataclasses.is_dataclass(thing):
        for place, each in enumerate(inspect.signature(thing).parameters.values()):
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                yield f"{name}({each.name}) is argument {place}"
            if each.kind is not each.VAR_KEYWORD:
                yield f"{name}({each.name})"
            if each.default is not each.empty:
                yield f"{name}({each.name}={each.default!r})"


def _is_known(base):
    return base.__name__ in ("ValueError", "QTable", "AstropyUserWarning", *acscte.__all__)


def _flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, own in action.choices.items():
                yield from _flags(f"{name} {command}", own)
            continue
        for flag in action.option_strings or [action.dest]:
            yield f"{name} {flag} nargs={action.nargs}"
            if action.nargs == "+":  # It still takes a single value.
                yield f"{name} {flag} nargs=None"
            if action.default is not None:
                yield f"{name} {flag}={action.default}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())
