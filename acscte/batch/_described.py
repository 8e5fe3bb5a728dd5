"""Reading several exposures of one detector, one at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .._core.errors import AcscteError
from .._core.types import Chips
from ..detector import CORRECTED, Frame
from ..io import Images, name_of, pixel_checksum, refuse_repeated
from ..models import under_test
from ..steps import Options, Settings, describe_for
from ._options import ExposureOptions
from ._preparation import uncorrected


class Described(NamedTuple):
    """One uncorrected exposure, ready for the steps."""

    name: str
    chips: Chips
    frames: list[Frame]
    settings: Settings
    #: As the user gave them, but without those for reading the file.
    options: Options


def each_described(
    sources: Sequence[Images],
    options: ExposureOptions,
    check: Callable[[str, Chips], None] | None = None,
) -> Iterator[Described]:
    """Read exposures of one detector, one at a time. ``check`` may refuse any."""
    if not sources:
        raise AcscteError("No exposures were given. Check the pattern that lists them.")
    first = None
    # The last exposure's name, by whether it is corrected.
    by_state: dict[bool, str] = {}
    seen: dict[int, str] = {}
    for number, source in enumerate(sources, 1):
        name = name_of(source, f"exposure {number}" if len(sources) > 1 else "the exposure")
        try:
            chips, own = uncorrected(source, options, any_kind=len(sources) > 1)
            if check:
                check(name, chips)
            settings = Settings.of(next(iter(chips.values())).meta, own)
            frames = [describe_for(ccd, settings) for ccd in chips.values()]
        except AcscteError as error:
            if len(sources) == 1 or name in str(error):
                raise
            raise AcscteError(f"{name} cannot be used. {error}") from None
        first = first or (name, frames[0].detector.name)
        if frames[0].detector.name != first[1]:
            raise AcscteError(
                f"{name} is from {frames[0].detector.name}, and {first[0]} from {first[1]}. A "
                "strength holds for one detector, so give the exposures of each by themselves."
            )
        by_state[frames[0].cte_state["parallel"] == CORRECTED] = name
        if len(by_state) > 1:
            raise AcscteError(
                f"{by_state[True]} is already corrected, and {by_state[False]} is not, so they "
                "have no strength in common. Give only the uncorrected exposures."
            )
        refuse_repeated(name, pixel_checksum(frames[0].ccd.data), seen)
        if (model := under_test(settings.model)) is not settings.model:
            own["model"] = model
        yield Described(name, chips, frames, settings, own)
