"""The questions whose answers depend on the instrument."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from astropy.nddata import CCDData

from .._core.cards import set_card
from .._core.errors import AcscteError, collected_warnings, warn
from .._core.types import Floats, Header, Record
from ._history import images_expected, subtracted_charge
from ._layout import Layout
from ._pipeline import Pipeline
from ._readout import Readout, Readouts, checked_readouts, chip_number

_FACTS = (
    "name",
    "default_model",
    "amplifiers",
    "full_well",
    "hot_flag",
    "warm_flag",
    "saturated_flag",
    "has_cards_in_electrons",
    "pipeline",
    "last_date",
    "takes_raw_frames",
    "optics",
    "has_distortion",
    "psf_radius",
    "psf_light_within_5_pixels",
    "worst_psf_misfit",
)
_NOT_ON_GEOMETRY = (
    "refuse_history",
    "record_correction",
    "next_step_note",
    "subtracted_charge",
    "card_unit",
    "gain",
    "read_noise",
    "missing_trail",
    "published_loss",
)


class Geometry(NamedTuple):
    """Which amplifier read which pixels of an image."""

    readouts: list[Readout]
    #: The chip's (column, row) of the first pixel; None if the user described the readout.
    origin: tuple[int, int] | None
    #: The chip as it was read for this image, if there is an ``origin``.
    layout: Layout | None = None


class Detector:
    """A CCD of which nothing is built in. `Instrument` and `UserReadout` know more."""

    #: As "INSTRUME/DETECTOR"; or "INSTRUME", for a camera without channels.
    name: str
    #: The name or the path of the traps that are used unless the user gives others.
    default_model = "wfc"
    #: The chips, where the header places an image on them.
    layout: Layout | None = None
    amplifiers: Sequence[str] = ()
    #: How its calibrated images are made, if that is known.
    pipeline: Pipeline | None = None
    #: The MJD at which it stopped working, if it has.
    last_date: float | None = None
    #: Whether a raw file holds all that is needed to take its bias level off.
    takes_raw_frames = True
    #: In electrons.
    full_well = 80_000
    #: The bits of DQ. A pixel that is merely warm is still used.
    hot_flag = 16
    warm_flag = 64
    saturated_flag = 256
    #: A decoding error, and data replaced by a fill value.
    lost_flags = 1 | 2
    #: By chip, the name of its optics, if the chips' differ. Only like chips share a PSF.
    optics: Mapping[int, str] = {}
    #: Whether the area of its pixels on the sky varies by several per cent.
    has_distortion = False
    #: The radius in pixels within which its STDPSF libraries have a flux of 1, if it has any,
    psf_radius: float | None = None
    #: and the flux that they have within 5 pixels.
    psf_light_within_5_pixels = 1.0
    #: The fraction of their light by which its sharp stars may differ from a PSF built from them.
    worst_psf_misfit = 0.12

    gain_cards = "ATODGNA to ATODGND"
    read_noise_cards = "READNSEA to READNSED"
    #: Whether MEANDARK, MEANFLSH and BIASLEV are in electrons, as from calacs, or in DN.
    has_cards_in_electrons = False
    #: Whether SIZAXIS1 and SIZAXIS2 still hold after its pipeline has trimmed or binned a frame.
    updates_sizaxis = True
    #: Whether each exposure of a CR-SPLIT has a file of its own.
    has_a_file_for_each_exposure = False
    #: False if the ERR of its files is no uncertainty, and is only to be copied.
    has_true_errors = True
    #: If its flags may be in a file of their own: how the names of the two files end.
    science_suffix = ""
    flag_suffix = ""
    #: The ends of names that an output must keep, since other programs go by them.
    kept_suffixes: Sequence[str] = ()

    @property
    def pipeline_warm_flag(self) -> int:
        """The bit with which superdarks mark warm pixels; 0 if they do not."""
        return self.warm_flag if self.pipeline and self.pipeline.warm_rate else 0

    def refuse_file(self, primary: Header) -> None:
        """Raise if a file of this camera holds no exposure that can be read."""

    def holds_only_flags(self, primary: Header) -> bool:
        """Say whether a file is the one with the flags of an exposure."""
        return False

    def images_expected(self, primary: Header, extensions: int) -> int:
        """Return how many science images a whole file with so many extensions has."""
        has_one_exposure = self.has_a_file_for_each_exposure
        return images_expected(primary, extensions, has_one_exposure=has_one_exposure)

    def implied_cards(self, header: Header) -> Record:
        """Return what a chip's header says in its own way, as the cards of ACS would say it.

        A chip gets those that it lacks when it is read. They are not written to its file.
        """
        return {}

    def missing_cards(self, ccd: CCDData) -> list[str]:
        """List the cards that `geometry` needs and the header lacks."""
        return []

    def geometry(self, ccd: CCDData) -> Geometry:
        """Return the readouts of an image, and its place on the chip."""
        raise AcscteError(
            f"The image is from {self.name}, whose geometry and traps are not built in. Describe "
            "it with readout=Readout(...) (--readout), with its prescan if it is raw, and give a "
            "model calibrated for it."
        )

    def warn_of_readout(self, ccd: CCDData, date: float | None) -> None:
        """Warn if the image was not read out in the way that a correction assumes."""

    def refuse_history(self, header: Header) -> None:
        """Raise if the instrument's own pipeline has done what rules a correction out."""

    def record_correction(self, header: Header) -> None:
        """Set the cards that keep the instrument's pipeline from correcting once more."""
        if note := self.next_step_note(header):
            set_card(header, "HISTORY", note)

    def next_step_note(self, header: Header) -> str:
        """Return what a user must know before other programs go on with a corrected image."""
        return ""

    def require_under_full_well(self, what: str, electrons: float) -> None:
        """Raise if every pixel is said to hold more charge than it can."""
        if electrons >= self.full_well:
            raise AcscteError(
                f"{what} is {electrons:,.0f} e-, and a pixel of {self.name} holds at most "
                f"{self.full_well:,}. Give the electrons in one pixel."
            )

    def subtracted_charge(self, header: Header, date: float | None, gain: float) -> float:
        """Return the mean dark and post-flash, in electrons, of an image with this gain."""
        charge = subtracted_charge(header)
        return charge * self.card_unit(header, date, gain) if charge else 0.0

    def card_unit(self, header: Header, date: float | None, gain: float) -> float:
        """Return the electrons in one unit of MEANDARK and MEANFLSH."""
        return 1.0 if self.has_cards_in_electrons else gain

    def usual_bias_level(self, header: Header, amplifier: str) -> float | None:
        """Return the DN that the instrument's pipeline takes off where there is no prescan."""
        return None

    def gain(self, header: Header, amplifier: str, date: float | None) -> float | None:
        """Return one of `amplifiers`' electrons per DN, if it is known."""
        return None

    def read_noise(self, header: Header, amplifier: str, date: float | None) -> float | None:
        """Return its read noise in electrons, if it is known."""
        return None

    def missing_trail(self, header: Header, readout: Readout, rows: int) -> Floats | None:
        """Return, for each row from the register, the fraction of trail that cosmic rays lack."""
        return None

    def published_loss(self, flux: float, sky: float, date: float) -> float:
        """Return the magnitudes that a star loses in 2000 transfers, by a published formula."""
        return math.nan


class UserReadout(Detector):
    """A CCD whose geometry the user gives. All else is what is known from its header."""

    def __init__(self, readout: Readouts, known: Detector) -> None:
        self._readout = readout
        self._known = known
        for name in (*_FACTS, *_NOT_ON_GEOMETRY):
            setattr(self, name, getattr(known, name))

    def geometry(self, ccd: CCDData) -> Geometry:
        return Geometry(checked_readouts(self._readout, ccd), None)

    def warn_of_readout(self, ccd: CCDData, date: float | None) -> None:
        chips = self._known.layout.amplifiers if self._known.layout else {}
        if not (own := chips.get(chip := chip_number(ccd.meta, 0))):
            return
        names = [each.name for each in self.geometry(ccd).readouts]
        for name in {*names} & {*self.amplifiers} - {*own}:
            warn(
                f"The readout is for amplifier {name}, but this is chip {chip}, which "
                f"{' and '.join(own)} read. Give each chip a readout of its own, with "
                f"{' or '.join(f'chip={n}' for n in sorted(chips))}."
            )
        # The user's readout may be there because the header's cannot be had.
        used: list[Readout] = []
        with suppress(AcscteError), collected_warnings():
            used = [] if self._known.missing_cards(ccd) else self._known.geometry(ccd).readouts
        if len(names) < len(used):
            warn(
                f"By its header, {' and '.join(own)} each read a part of this image, and there is "
                "only one readout. Leave it out, or give each amplifier one, with its section=."
            )
