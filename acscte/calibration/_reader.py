"""Reading dark frames one at a time, and checking that they belong together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.cards import card_text
from .._core.errors import AcscteError
from .._core.progress import tracked
from .._core.types import Charge, Chips, Date, Gains, ReadNoises, Unit
from ..batch import without_bias
from ..detector import (
    AMPLIFIERS_USED,
    CORRECTED,
    Detector,
    Frame,
    Readouts,
    cte_state,
    describe,
    detector_of,
    header_binning,
    is_bias_frame,
    record_level,
)
from ..io import Images, as_chips, exposures_in
from ..steps import has_unmeasurable_level, new_like, warn_of_subtracted_sky

#: Warm pixels come and go, so frames farther apart than this are not stacked together.
EPOCH_DAYS = 60
#: Trails do not scale with the exposure time, so stacked frames may differ by only this.
_LIKE_LENGTH = 1.05
FEWEST_DARKS = 3


def name_of(source: Images, number: int) -> str:
    """Return what reports and model files call a frame."""
    path = source if isinstance(source, Path) else getattr(source, "path", None)
    return path.name if path else f"frame {number + 1}"


def are_like_lengths(seconds: Sequence[float]) -> bool:
    """Say whether frames of these exposure times can share a stack."""
    return max(seconds) <= _LIKE_LENGTH * min(seconds)


class _SeenFrame(NamedTuple):
    seconds: float
    may_be_dark: bool


@dataclass
class Reader:
    """Turns sources into bias-free frames, all of one detector and geometry."""

    bias: Chips | None = None
    readout: Readouts | None = None
    gain: Gains | None = None
    read_noise: ReadNoises | None = None
    unit: Unit | None = None
    date: Date | None = None
    background: Charge | None = None
    progress: bool = False
    #: Whether these are the bias frames themselves.
    reads_bias: bool = False
    #: Whether those keep their level, for want of a prescan. Reading them sets it.
    keeps_level: bool = False
    #: The frames of each source that `epochs` has seen, by the source's ``id``.
    _seen: dict[int, list[_SeenFrame]] = field(default_factory=dict)
    #: For each thing that all frames must share: the first frame's name, and its value there.
    _first: dict[str, tuple[str, object]] = field(default_factory=dict)

    def frames(self, sources: Sequence[Images], task: str) -> Iterator[dict[int, Frame]]:
        """Yield the chips of each exposure."""
        return (frames for _, frames in self._numbered(sources, task))

    def _numbered(
        self, sources: Sequence[Images], task: str
    ) -> Iterator[tuple[int, dict[int, Frame]]]:
        for n, source in enumerate(tracked(sources, task if self.progress else None, unit="file")):
            for chips in exposures_in(as_chips(source, self.unit)):
                try:
                    yield n, self._checked(chips, name_of(source, n))
                except AcscteError as error:
                    raise AcscteError(f"{name_of(source, n)}: {error}") from None

    def epochs(
        self, sources: Sequence[Images]
    ) -> tuple[list[list[Images]], Detector, tuple[int, int]]:
        """Check that the frames belong together; return epochs, detector and binning."""
        if not sources:
            raise AcscteError("No frames were given. Check the pattern that lists them.")
        dates = [0.0] * len(sources)
        seen: list[list[_SeenFrame]] = [[] for _ in sources]
        for n, frames in self._numbered(sources, "Checking frames"):
            frame = next(iter(frames.values()))
            seen[n].append(_SeenFrame(frame.exposure_time or 0.0, frame.may_be_dark))
            dates[n] = frame.date or 0.0
        self._seen = dict(zip(map(id, sources), seen, strict=True))
        if any(dates) and not all(dates):
            raise AcscteError(
                "Some frames have a date and some have none. Give one with date= (--date)."
            )
        epochs: list[list[Images]] = []
        start = -np.inf
        for n in np.argsort(dates, kind="stable"):
            if dates[n] - start > EPOCH_DAYS:
                epochs.append([])
                start = dates[n]
            epochs[-1].append(sources[n])
        return epochs, frame.detector, frame.binning

    def count(self, sources: Sequence[Images]) -> int:
        """Return the number of frames in sources that `epochs` has seen."""
        return sum(len(self._seen[id(source)]) for source in sources)

    def can_stack(self, sources: Sequence[Images]) -> bool:
        """Say whether those frames are enough for a stack, and of one length."""
        seconds = [frame.seconds for source in sources for frame in self._seen[id(source)]]
        return len(seconds) >= FEWEST_DARKS and are_like_lengths(seconds)

    def may_be_darks(self, sources: Sequence[Images]) -> bool:
        """Say whether no header of those frames speaks against it."""
        return all(frame.may_be_dark for source in sources for frame in self._seen[id(source)])

    def _checked(self, chips: Chips, name: str) -> dict[int, Frame]:
        header = next(iter(chips.values())).meta
        self._require_same(name, "detector", detector_of(header).name)
        self._require_same(name, "binning", "{} x {}".format(*header_binning(header)))
        self._require_same(name, "shape", {n: ccd.shape for n, ccd in chips.items()})
        self._require_same(name, AMPLIFIERS_USED, card_text(header, AMPLIFIERS_USED))
        if cte_state(header, "parallel") == CORRECTED:
            raise AcscteError("It is already corrected. Use frames that still have their trails.")
        if is_bias_frame(header) and not self.reads_bias:
            raise AcscteError("It is a bias frame. Leave it out, or give it as bias= (--bias).")
        if self.reads_bias:
            chips = self._with_level_accepted(chips, name)
        chips = without_bias(chips, self.bias, self.readout, quiet=self.reads_bias)
        frames = {
            number: describe(
                ccd,
                readout=self.readout,
                gain=self.gain,
                read_noise=self.read_noise,
                date=self.date,
                background=None if self.reads_bias else self.background,
            )
            for number, ccd in chips.items()
        }
        if self.background is None and not self.reads_bias:
            warn_of_subtracted_sky(next(iter(frames.values())))
        offsets = [
            (readout.parallel_offset, readout.serial_offset)
            for frame in frames.values()
            for readout in frame.readouts
        ]
        self._require_same(name, "place on the chip", offsets)
        return frames

    def _with_level_accepted(self, chips: Chips, name: str) -> Chips:
        """Mark bias frames without a prescan as levelled, so they are stacked as they are."""
        self.keeps_level = any(has_unmeasurable_level(ccd, self.readout) for ccd in chips.values())
        self._require_same(name, "bias level", "still in" if self.keeps_level else "gone")
        if self.keeps_level:
            chips = {n: new_like(ccd, ccd.data, None) for n, ccd in chips.items()}
            for ccd in chips.values():
                record_level(ccd.meta)
        return chips

    def _require_same(self, name: str, what: str, value: object) -> None:
        first_name, first_value = self._first.setdefault(what, (name, value))
        if value != first_value:
            raise AcscteError(
                f"Its {what} is {value}, and that of {first_name} is {first_value}. "
                "Use frames of one detector and one aperture, processed alike."
            )
