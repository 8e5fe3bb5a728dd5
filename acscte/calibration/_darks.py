"""Reading dark frames one at a time, and checking that they belong together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._cards import card_text, set_card
from .._errors import AcscteError
from .._progress import tracked
from ..batch import Chips, as_chips, exposures_in, without_bias
from ..detector import exposure_time, header_binning, is_dark_subtracted, wfc
from ..steps import Frame, describe, has_unmeasurable_level, new_like, state

#: Warm pixels come and go, so frames farther apart than this are not stacked together.
EPOCH_DAYS = 60
#: Trails do not scale with the exposure time, so stacked frames may differ by only this.
_LIKE_LENGTH = 1.05
FEWEST_DARKS = 3


def name_of(source: Any, number: int) -> str:
    """Return what reports and model files call a frame."""
    path = source if isinstance(source, Path) else getattr(source, "path", None)
    return path.name if path else f"frame {number + 1}"


def are_like_lengths(seconds: Sequence[float]) -> bool:
    """Say whether frames of these exposure times can share a stack."""
    return max(seconds) <= _LIKE_LENGTH * min(seconds)


def _saw_light(header: Any) -> bool:
    """Say whether a header shows that this is no dark, or has had its warm pixels removed."""
    kind = card_text(header, "IMAGETYP") or card_text(header, "TARGNAME") or "DARK"
    return "DARK" not in kind or is_dark_subtracted(header)


@dataclass
class Reader:
    """Turns sources into bias-free frames, all of one detector and geometry."""

    bias: Chips | None = None
    readout: Any = None
    gain: Any = None
    read_noise: Any = None
    unit: Any = None
    date: Any = None
    progress: bool = False
    #: Whether these are the bias frames themselves.
    reads_bias: bool = False
    #: Whether those keep their level, for want of a prescan. Reading them sets it.
    keeps_level: bool = False
    #: The headers of the frames in each source that `epochs` has seen.
    _headers: dict[int, list[Any]] = field(default_factory=dict)
    _first: dict[str, Any] = field(default_factory=dict)

    def frames(self, sources: Sequence[Any], task: str) -> Iterator[dict[int, Frame]]:
        """Yield the chips of each exposure."""
        return (frames for _, frames in self._numbered(sources, task))

    def _numbered(
        self, sources: Sequence[Any], task: str
    ) -> Iterator[tuple[int, dict[int, Frame]]]:
        for n, source in enumerate(tracked(sources, task if self.progress else None, unit="file")):
            for chips in exposures_in(as_chips(source, self.unit)):
                try:
                    yield n, self._checked(chips, name_of(source, n))
                except AcscteError as error:
                    raise AcscteError(f"{name_of(source, n)}: {error}") from None

    def epochs(self, sources: Sequence[Any]) -> tuple[list[list[Any]], str, tuple[int, int]]:
        """Check that the frames belong together; return epochs, detector and binning."""
        if not sources:
            raise AcscteError("No frames were given. Check the pattern that lists them.")
        dates = [0.0] * len(sources)
        headers: list[list[Any]] = [[] for _ in sources]
        for n, frames in self._numbered(sources, "Checking frames"):
            frame = next(iter(frames.values()))
            headers[n].append(frame.ccd.meta)
            dates[n] = frame.date or 0.0
        self._headers = dict(zip(map(id, sources), headers, strict=True))
        if any(dates) and not all(dates):
            raise AcscteError(
                "Some frames have a date and some have none. Give one with date= (--date)."
            )
        epochs: list[list[Any]] = []
        start = -np.inf
        for n in np.argsort(dates, kind="stable"):
            if dates[n] - start > EPOCH_DAYS:
                epochs.append([])
                start = dates[n]
            epochs[-1].append(sources[n])
        return epochs, wfc.detector_name(frame.ccd.meta), frame.binning

    def count(self, sources: Sequence[Any]) -> int:
        """Return the number of frames in sources that `epochs` has seen."""
        return sum(len(self._headers[id(source)]) for source in sources)

    def can_stack(self, sources: Sequence[Any]) -> bool:
        """Say whether those frames are enough for a stack, and of one length."""
        seconds = [exposure_time(h) or 0.0 for each in sources for h in self._headers[id(each)]]
        return len(seconds) >= FEWEST_DARKS and are_like_lengths(seconds)

    def may_be_darks(self, sources: Sequence[Any]) -> bool:
        """Say whether no header of those frames speaks against it."""
        return not any(_saw_light(h) for source in sources for h in self._headers[id(source)])

    def _checked(self, chips: Chips, name: str) -> dict[int, Frame]:
        header = next(iter(chips.values())).meta
        self._require_same(name, "detector", wfc.detector_name(header))
        self._require_same(name, "binning", "{} x {}".format(*header_binning(header)))
        self._require_same(name, "shape", {n: ccd.shape for n, ccd in chips.items()})
        self._require_same(name, "CCDAMP", card_text(header, "CCDAMP"))
        if state(header, "parallel") == "CORRECTED":
            raise AcscteError("It is already corrected. Use frames that still have their trails.")
        is_bias = card_text(header, "IMAGETYP") == "BIAS" or exposure_time(header) == 0
        if is_bias and not self.reads_bias:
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
            )
            for number, ccd in chips.items()
        }
        offsets = [
            (r.parallel_offset, r.serial_offset) for f in frames.values() for r in f.readouts
        ]
        self._require_same(name, "place on the chip", offsets)
        return frames

    def _with_level_accepted(self, chips: Chips, name: str) -> Chips:
        """Let bias frames without a prescan pass for bias-free, to be stacked with their level."""
        self.keeps_level = any(has_unmeasurable_level(ccd, self.readout) for ccd in chips.values())
        self._require_same(name, "bias level", "still in" if self.keeps_level else "gone")
        if self.keeps_level:
            chips = {n: new_like(ccd, ccd.data, None) for n, ccd in chips.items()}
            for ccd in chips.values():
                set_card(ccd.meta, "BLEVCORR", "COMPLETE")
        return chips

    def _require_same(self, name: str, what: str, value: Any) -> None:
        first_name, first_value = self._first.setdefault(what, (name, value))
        if value != first_value:
            raise AcscteError(
                f"Its {what} is {value}, and that of {first_name} is {first_value}. "
                "Use frames of one detector and one aperture, processed alike."
            )
