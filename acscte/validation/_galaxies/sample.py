"""The same galaxies, measured in several versions of their exposures."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..._core.types import Array, Floats, Mask
from ...sources import GalaxyMeter, MomentSums

BEFORE = "before"
AFTER = "after"
OTHER = "other"
TRUTH = "truth"


class Bin(NamedTuple):
    """A range of signal-to-noise."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}" if self.high < np.inf else f"{self.low:g} and more"


FAINTEST = 10
ALL = Bin(FAINTEST, np.inf)
BINS = (Bin(FAINTEST, 20), Bin(20, 50), Bin(50, np.inf))


@dataclass(frozen=True)
class Sample:
    """Each array has one value for each galaxy."""

    signal_to_noise: Floats
    transfers: Floats
    #: Galaxies with the same label are on one chip of one exposure, and share its PSF.
    group: Array
    #: Those with the same label may be one galaxy, seen in several exposures.
    patch: Array
    #: For each version, the sums in units of a flux that is the same for all versions.
    sums: dict[str, MomentSums]

    def __len__(self) -> int:
        return len(self.transfers)

    @property
    def versions(self) -> list[str]:
        """The names of all versions but the truth."""
        return [name for name in self.sums if name != TRUTH]

    def chosen(self, which: Mask) -> "Sample":
        """Return some of the galaxies."""
        sums = {name: MomentSums(*np.array(each)[:, which]) for name, each in self.sums.items()}
        return Sample(**{name: getattr(self, name)[which] for name in _ARRAYS}, sums=sums)

    def in_bin(self, bin_: Bin) -> "Sample":
        """Return the galaxies in a range of signal-to-noise."""
        return self.chosen((self.signal_to_noise >= bin_.low) & (self.signal_to_noise < bin_.high))

    def centred(self, version: str) -> MomentSums:
        """Return a version's sums, without the mean shift that grows with the transfers.

        A shift would count as a stretch. That of each galaxy is too noisy to take out.
        """
        sums = self.sums[version]
        rate = (self.transfers @ sums.y) / (self.transfers**2 @ sums.flux)
        return sums.about(rate * self.transfers)


_ARRAYS = [field.name for field in fields(Sample) if field.name != "sums"]


def measured(
    meter: GalaxyMeter,
    images: dict[str, Floats],
    places: tuple[Floats, Floats],
    signal_to_noise: Floats,
    patch: Array,
) -> Sample:
    """Return those of a chip's galaxies that can be measured in every version."""
    # In these units a bright galaxy counts no more than a faint one.
    unit = signal_to_noise * meter.flux_noise
    sums = {
        name: MomentSums(*np.divide(meter.sums(meter.mended(image), *places), unit))
        for name, image in images.items()
    }
    transfers = meter.chip.geometry(*places)["transfers"]
    sample = Sample(signal_to_noise, transfers, np.zeros(len(transfers), int), patch, sums)
    return sample.chosen(np.isfinite(sum(each.flux for each in sums.values())))


def joined(samples: Sequence[Sample]) -> Sample:
    """Return the galaxies of several samples, whose groups stay apart."""
    arrays = {name: np.concatenate([getattr(each, name) for each in samples]) for name in _ARRAYS}
    firsts = np.cumsum([0, *(each.group.max(initial=0) + 1 for each in samples[:-1])])
    arrays["group"] += np.repeat(firsts, [len(each) for each in samples])
    sums = {
        name: MomentSums(*np.hstack([each.sums[name] for each in samples]))
        for name in samples[0].sums
    }
    return Sample(**arrays, sums=sums)
