"""An exposure before and after its correction."""

from collections.abc import Container
from dataclasses import dataclass, replace

from .._core import checks
from .._core.cards import card_number
from .._core.errors import AcscteError, collected_warnings
from ..batch import ExposureOptions, uncorrected, with_shared_strength
from ..detector import (
    CORRECTED,
    are_exposures,
    cte_state,
    names_instrument,
)
from ..io import Images, name_of
from ..steps import (
    Options,
    Settings,
    checked_options,
    correct_cte,
    describe_for,
    in_electrons,
)
from ._chip import Chip
from ._footprint import Footprint


@dataclass
class Observation:
    """The chips of one exposure."""

    name: str
    chips: dict[int, Chip]
    #: Whether the photometry "after" is that of `fit_stars`, and not of the corrected image.
    fits_forward: bool = False

    @property
    def first(self) -> Chip:
        """The first chip, for what all share."""
        return next(iter(self.chips.values()))

    @property
    def psf_radius(self) -> float | None:
        """The radius within which its STDPSF libraries have a flux of 1; None if it has none."""
        # An image that names no instrument gets the traps of ACS/WFC, but may have any optics.
        is_named = names_instrument(self.first.ccd.meta)
        return self.first.frame.detector.psf_radius if is_named else None

    @property
    def footprints(self) -> dict[int, Footprint]:
        """Where each chip lies on the sky."""
        return {number: chip.footprint for number, chip in self.chips.items()}

    def with_only(self, numbers: Container[int]) -> "Observation":
        """Return some of its chips."""
        return replace(self, chips={n: chip for n, chip in self.chips.items() if n in numbers})

    def by_optics(self) -> list["Observation"]:
        """Split it into the groups of chips whose stars have the same shape."""
        groups: dict[str, dict[int, Chip]] = {}
        for number, chip in self.chips.items():
            groups.setdefault(chip.optics, {})[number] = chip
        if len(groups) == 1:
            return [self]
        return [
            replace(self, name=f"{self.name} ({optics})", chips=chips)
            for optics, chips in groups.items()
        ]

    def exposures(self) -> list["Observation"]:
        """Split a file whose images are exposures of one chip, as in a STIS CR-SPLIT."""
        if len(self.chips) == 1 or not are_exposures([c.ccd.meta for c in self.chips.values()]):
            return [self]
        return [
            replace(self, name=f"{self.name}[{number}]", chips={1: replace(chip, number=1)})
            for number, chip in self.chips.items()
        ]

    def describe(self) -> str:
        """Say what this exposure is, whether it is simulated, and how it was corrected."""
        header = self.first.header
        date = self.first.frame.date
        seconds = card_number(header, "EXPTIME")
        facts = [f"{seconds:g} s"] if seconds else []
        facts += [f"sky {self.first.sky:.0f} e-", *([checks.iso_date(date)] if date else [])]
        if model := self.first.frame.simulated_with:
            facts.append(f"simulated trap by trap with the model {model}")
        text = (
            f"{self.name}: {', '.join(facts)}. Corrected with {header['CTEPMODL']}, strength "
            f"{header['CTEPSTRN']:g}, noise mitigation {header['CTEPNOIS']}."
        )
        if self.fits_forward:
            text += " Its stars are measured through the forward model."
        return text


def observe(
    source: Images, role: str, given: Options | ExposureOptions, *, needs_trails: bool = True
) -> Observation:
    """Read and correct a path, an `Exposure`, chips or one `CCDData`.

    Unless it ``needs_trails``, a corrected one is taken as it is, if the strength is 0.
    """
    ccds, options = uncorrected(source, given, any_kind=True)
    checked_options(options)
    options = with_shared_strength(ccds, options)
    name = name_of(source, role)
    chips = {}
    for number, ccd in ccds.items():
        if cte_state(ccd.meta, "parallel") == CORRECTED:
            if needs_trails or options.get("strength") != 0:
                other = (
                    "" if needs_trails else " Or fit it without trails: strength=0 (--strength 0)."
                )
                raise AcscteError(
                    f"The trails are needed here, and {name} is already corrected. Give "
                    f"the raw or FLT file.{other}"
                )
            options = {**options, "force": True}
        fixed = correct_cte(ccd, **options)
        settings = Settings.of(ccd.meta, options)
        with collected_warnings():  # The correction has given them.
            frame = describe_for(ccd, settings)
        if any(each.register not in ("bottom", "top") for each in frame.readouts):
            raise AcscteError("The register must be at the top or bottom. Transpose the image.")
        settings = replace(
            settings.changed(strength=fixed.meta["CTEPSTRN"]),
            strength_error=fixed.meta.get("CTEPSTRE"),
        )
        chips[number] = Chip(
            number,
            frame,
            in_electrons(frame, threads=settings.threads),
            in_electrons(frame, fixed.data, settings.threads),
            fixed.meta,
            settings,
        )
    return Observation(name, chips)
