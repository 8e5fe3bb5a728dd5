"""The geometry and electronics of ACS/HRC."""

from dataclasses import replace

from astropy.io import fits
from astropy.nddata import CCDData

from .._core.cards import card_number, card_text, has_card, set_card
from .._core.errors import AcscteError
from .._core.types import Header
from ._instrument import Extensions, Instrument
from ._layout import AMPLIFIERS_USED, Layout
from ._wfc import Calacs

# Amplifier C took nearly all exposures. These are its values, by CCDGAIN.
_USUAL_SETTING = 2.0
_GAINS = {1.0: 1.163, 2.0: 2.216, 4.0: 4.235}
# The first is the Instrument Handbook's. The second is measured in the overscan of j6gp01mkq.
_READ_NOISES = {2.0: 4.7, 4.0: 5.9}
# In DN, in the overscan of j8bt05njq and j6gp01mkq, which have this CCDOFSTC.
_BIAS_LEVELS = {2.0: 1133.8, 4.0: 1192.5}
_USUAL_OFFSET = 3
_REGISTERS = {"CD": "bottom", "AB": "top"}


class CalacsForHrc(Calacs):
    """The pipeline of ACS, with the flags that it had while HRC worked."""

    hot_rate = 0.08
    warm_rate = 0.04


class Hrc(Instrument):
    """The High Resolution Channel of the Advanced Camera for Surveys."""

    name = "ACS/HRC"
    default_model = "hrc"
    full_well = 155_000
    layout = Layout(
        rows=1024,
        columns=1024,
        amplifiers={1: "CD"},
        registers={1: "bottom"},
        prescan=19,
        overscan=20,
    )
    last_date = 54127.0
    readout_seconds = 26.0
    bias_levels = dict.fromkeys("ABCD", _BIAS_LEVELS[_USUAL_SETTING])
    pixel_scale = 0.025
    has_distortion = True
    psf_widening = 1.3  # Measured on the stars of j8bt05njq, in F555W.
    psf_library_size = 1
    usual_amplifiers = "C"
    has_a_file_for_each_exposure = True
    has_cards_in_electrons = True
    pipeline = CalacsForHrc()

    def __init__(self) -> None:
        self.amplifiers = "ABCD"

    def usual_gain(self, amplifier: str, date: float) -> tuple[float, float]:
        return _USUAL_SETTING, _GAINS[_USUAL_SETTING]

    def usual_read_noise(self, amplifier: str, date: float) -> float:
        return _READ_NOISES[_USUAL_SETTING]

    def as_archived(self, primary: fits.Header, chips: Extensions) -> list[fits.ImageHDU]:
        # AstroDrizzle reads those of the idle amplifiers too.
        for amplifier in self.amplifiers:
            for keyword in self.electronics_cards(amplifier):
                if not has_card(primary, keyword):
                    set_card(primary, keyword, 0.0)
        return super().as_archived(primary, chips)

    def gain(self, header: Header, amplifier: str, date: float | None) -> float | None:
        stated = card_number(header, self.electronics_cards(amplifier)[0])
        usual = _GAINS.get(card_number(header, "CCDGAIN", 0))
        return stated or usual or super().gain(header, amplifier, date)

    def read_noise(self, header: Header, amplifier: str, date: float | None) -> float | None:
        stated = card_number(header, self.electronics_cards(amplifier)[1])
        usual = _READ_NOISES.get(card_number(header, "CCDGAIN", 0))
        return stated or usual or super().read_noise(header, amplifier, date)

    def usual_bias_level(self, header: Header, amplifier: str) -> float | None:
        if amplifier != "C" or card_number(header, "CCDOFSTC", _USUAL_OFFSET) != _USUAL_OFFSET:
            return None
        return _BIAS_LEVELS.get(card_number(header, "CCDGAIN", 0))

    def layout_of(self, ccd: CCDData) -> Layout:
        used = card_text(ccd.meta, AMPLIFIERS_USED)
        for pair, register in _REGISTERS.items():
            if set(used) <= set(pair):
                return replace(self.layout, amplifiers={1: pair}, registers={1: register})
        if not set(used) <= set(self.amplifiers):
            raise AcscteError(f"CCDAMP is {used!r}. For ACS/HRC, set it to A, B, C or D.")
        raise AcscteError(
            f"CCDAMP is {used!r}, so the chip was read through both its registers at once. That "
            "mode of ACS/HRC is not built in. Describe each amplifier's part with readout= "
            "(--readout)."
        )

    def next_step_note(self, header: Header) -> str:
        return "In DOLPHOT, set ACSuseCTE = 0, or the loss is put back twice."

    def published_loss(self, flux: float, sky: float, date: float) -> float:
        # Chiaberge et al. (2009), as DOLPHOT has it. Theirs is for 1000 transfers.
        return 2 * 0.363 * max(sky, 1) ** -0.15 * flux**-0.36 * (date - 52333) / 365
