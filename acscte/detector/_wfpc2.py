"""The geometry, electronics and files of WFPC2, whose conventions are older than those of ACS."""

from collections.abc import Mapping
from dataclasses import replace

from astropy.io import fits
from astropy.nddata import CCDData

from .._core.cards import card_number, card_text, has_card, remove_card, set_card
from .._core.errors import AcscteError, warn
from .._core.types import Header, Record
from ._binning import header_binning
from ._history import awaits_bias_subtraction, exposure_time
from ._instrument import Extensions, Instrument
from ._interface import Geometry
from ._layout import AMPLIFIERS_USED, Layout
from ._origin import chip_origin, original_shape
from ._pipeline import MEAN_DARK

_SIZE = 800
# PC1, WF2, WF3 and WF4. Each has one amplifier, which gets the chip's number as its name.
_CHIPS = (1, 2, 3, 4)
# By ATODGAIN and amplifier, as in drizzlepac. The higher setting is also called 14.
_USUAL_SETTING = 7.0
_GAINS = {
    7.0: {"1": 7.12, "2": 7.12, "3": 6.90, "4": 7.10},
    15.0: {"1": 13.99, "2": 14.50, "3": 13.95, "4": 13.95},
}
_READ_NOISES = {
    7.0: {"1": 5.24, "2": 5.51, "3": 5.22, "4": 5.19},
    15.0: {"1": 7.02, "2": 7.84, "3": 6.99, "4": 8.32},
}
# In electrons per second, as in drizzlepac. calwp2 does not record the dark that it subtracts.
_DARK_RATE = 0.005
# In degrees Celsius: between the -76 of the first months and the -88 of all later ones.
_WARMEST = -82.0
# The archive's estimates of what stars of 100, 1,000 and 10,000 electrons have lost.
_LOSS_CARDS = ("CTE_1E2", "CTE_1E3", "CTE_1E4")
# The simulator writes these for every instrument.
_LATER_CARDS = (
    *("DETECTOR", "APERTURE", "SUBARRAY", "FILTER", "FLASHDUR", "PCTECORR", "READNSE"),
    *("CCDCHIP", "CCDAMP", "CCDGAIN", *(f"CCDOFST{chip}" for chip in _CHIPS)),
)


class Wfpc2(Instrument):
    """The Wide Field and Planetary Camera 2."""

    name = "WFPC2"
    default_model = "wfpc2"
    # The converter's limit at the higher gain. At the lower one, only the flags show saturation.
    full_well = 53_000
    layout = Layout(
        rows=_SIZE,
        columns=_SIZE,
        amplifiers={chip: str(chip) for chip in _CHIPS},
        registers=dict.fromkeys(_CHIPS, "bottom"),
        bias_columns=range(0),
        # The shadow of the pyramid that splits the field. By the WCS of the exposure u40x010hm,
        # the chips meet within 0.6 arcseconds of these edges.
        unlit={1: (44, 52), 2: (46, 26), 3: (30, 47), 4: (43, 44)},
    )
    last_date = 54965.0
    readout_seconds = 14.5  # Of one chip. They are read in turn.
    pixel_scale = 0.1
    # PC1 has pixels of 0.046 arcseconds.
    optics: Mapping[int, str] = {1: "PC", 2: "WF", 3: "WF", 4: "WF"}
    has_distortion = True
    psf_widening = 0.7
    psf_library_size = 36
    # Most of a star is in one pixel, whose share changes over the chip. The stars of u40x010hm
    # differ by up to 0.19, and yet their fluxes are those in an aperture to about 3%.
    worst_psf_misfit = 0.22
    gain_cards = read_noise_cards = "ATODGAIN, which is 7 or 15"
    calibrates_to_electrons = False
    takes_raw_frames = False
    has_a_file_for_each_exposure = True
    # WFPC2 Data Handbook, table 3.4. Its bit 2 marks a defect of a reference file.
    lost_flags = 1 | 16
    saturated_flag = 8
    hot_flag = 512
    warm_flag = 1024
    # The ERR of an _flt is the square root of its DN, and NaN where those are negative.
    has_true_errors = False
    science_suffix = "_c0m"
    flag_suffix = "_c1m"
    # AstroDrizzle finds no flags for a name that ends in any other way.
    kept_suffixes = ("_c0m", "_flt")

    def implied_cards(self, header: Header) -> Record:
        cards: Record = {"BUNIT": "COUNTS"}
        if (chip := card_text(header, "DETECTOR")) in self.amplifiers:
            cards |= {"CCDCHIP": int(chip), AMPLIFIERS_USED: chip}
        if card_text(header, "MODE") == "AREA":
            cards |= {"BINAXIS1": 2, "BINAXIS2": 2}
        return cards

    def as_archived(self, primary: fits.Header, chips: Extensions) -> list[fits.ImageHDU]:
        extensions = super().as_archived(primary, chips)
        for header in [primary, *(hdu.header for hdu in extensions)]:
            for keyword in _LATER_CARDS:
                remove_card(header, keyword)
        primary.update(ATODGAIN=_USUAL_SETTING, MODE="FULL")
        # FILTER1 and FILTER2 hold the filters' numbers.
        primary.update(FILTNAM1=primary["FILTER1"], FILTNAM2="", FILTER1=10, FILTER2=0)
        for chip, own in chips.items():
            for hdu in own:
                set_card(hdu.header, "DETECTOR", chip)
        # AstroDrizzle expects the images first.
        return sorted(extensions, key=lambda hdu: hdu.name != "SCI")

    def refuse_file(self, primary: Header) -> None:
        if card_number(primary, "NAXIS3"):
            raise AcscteError(
                "It is in WFPC2's old group format, with the chips in one cube. Download the "
                "exposure's _c0m and _c1m files. Or convert its _c0f and _c1f to those, with "
                "stsci.tools.convertwaiveredfits."
            )
        if self.holds_only_flags(primary):
            raise AcscteError("It holds only the flags of an exposure. Give the _c0m file.")
        if (kind := card_text(primary, "FILETYPE")) not in ("", "SCI"):
            raise AcscteError(
                f"It is no exposure of WFPC2 (FILETYPE = {kind}). Give a _c0m or _flt file."
            )

    def holds_only_flags(self, primary: Header) -> bool:
        return card_text(primary, "FILETYPE") == "SDQ"

    def images_expected(self, primary: Header, extensions: int) -> int:
        return min(extensions, len(_CHIPS))

    def stacked_corners(self) -> dict[int, tuple[int, int]]:
        return {1: (0, 0), 2: (_SIZE, 0), 3: (_SIZE, _SIZE), 4: (0, _SIZE)}

    def electronics_cards(self, amplifier: str) -> tuple[str, str]:
        return "ATODGAIN", "READNSE"

    def usual_gain(self, amplifier: str, date: float) -> tuple[float, float]:
        return _USUAL_SETTING, _GAINS[_USUAL_SETTING][amplifier]

    def usual_read_noise(self, amplifier: str, date: float) -> float:
        return _READ_NOISES[_USUAL_SETTING][amplifier]

    def gain(self, header: Header, amplifier: str, date: float | None) -> float | None:
        return _GAINS.get(_setting(header), {}).get(amplifier)

    def read_noise(self, header: Header, amplifier: str, date: float | None) -> float | None:
        return _READ_NOISES.get(_setting(header), {}).get(amplifier)

    def subtracted_charge(self, header: Header, date: float | None, gain: float) -> float:
        if card_text(header, "DARKCORR") != "COMPLETE" or has_card(header, MEAN_DARK):
            return super().subtracted_charge(header, date, gain)
        return _DARK_RATE * max(exposure_time(header) or 0.0, 0.0)

    def layout_of(self, ccd: CCDData) -> Layout:
        across, along = header_binning(ccd.meta)
        unlit = {chip: (x // across, y // along) for chip, (x, y) in self.layout.unlit.items()}
        return replace(self.layout, rows=_SIZE // along, columns=_SIZE // across, unlit=unlit)

    def missing_cards(self, ccd: CCDData) -> list[str]:
        if awaits_bias_subtraction(ccd.meta):  # No card would help, as `geometry` will say.
            return []
        layout = self.layout_of(ccd)
        missing = []
        if not has_card(ccd.meta, AMPLIFIERS_USED):
            missing.append("a DETECTOR from 1 to 4, in a file that read_exposure has read")
        # A whole chip has no LTV, and the stamp shows where it has been cut since.
        if original_shape(ccd.meta, ccd.shape) != (layout.rows, layout.columns):
            missing += [card for card in ("LTV1", "LTV2") if not has_card(ccd.meta, card)]
        return missing

    def geometry(self, ccd: CCDData) -> Geometry:
        if awaits_bias_subtraction(ccd.meta):
            raise AcscteError(
                "This is a raw frame of WFPC2, whose bias level is in another file. Give the "
                "calibrated _c0m or _flt file of this exposure."
            )
        layout = self.layout_of(ccd)
        origin = chip_origin(ccd.meta, ccd.shape, ccd.wcs, self)
        return Geometry(layout.readouts(ccd.meta, ccd.shape, origin), origin, layout)

    def warn_of_readout(self, ccd: CCDData, date: float | None) -> None:
        card = f"UCH{self.layout.chip_of(ccd.meta)}CJTM"
        if card_number(ccd.meta, card, _WARMEST) > _WARMEST:
            warn(
                "The CCDs were warmer than their usual -88 C (UCH1CJTM to UCH4CJTM), so their "
                "traps acted differently. Only a model that was fitted at that temperature holds."
            )

    def record_correction(self, header: Header) -> None:
        for keyword in _LOSS_CARDS:
            if has_card(header, keyword):
                set_card(header, keyword, 0.0, "the pixels are corrected for CTE")
        super().record_correction(header)

    def next_step_note(self, header: Header) -> str:
        return "In DOLPHOT, set WFPC2useCTE = 0, or the loss is put back twice."


def _setting(header: Header) -> float:
    setting = card_number(header, "ATODGAIN", 0.0)
    return 15.0 if setting == 14 else setting
