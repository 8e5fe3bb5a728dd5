"""What a pipeline did to a chip, exactly, from its reference files."""

from pathlib import Path

import numpy as np

from .._core.cards import card_number, card_text
from .._core.errors import AcscteError
from .._core.types import Array, Floats, Mask
from ..detector import (
    CORRECTED_DARK,
    DARK,
    FLASH,
    FLATS,
    FROM_FILES,
    MEAN_DARK,
    MEAN_FLASH,
    AppliedSteps,
    Frame,
    Instrument,
    Pipeline,
    Readout,
    Reduction,
    Removed,
    is_corrected_by_pipeline,
    is_dummy,
    oriented,
    place_as_read,
    quality_flags,
)
from ..io import reference_header
from ._reference_image import ReferenceImage
from ._references import ReferenceFiles

# The pipelines add up in single precision. The dark of the next day differs by far more.
_DARK_TOLERANCE = 2e-4
# Every so many rows are compared,
_FLAG_STEP = 4
# if they have this many hot pixels,
_FEWEST_HOT = 20
# and this share of those must agree.
_SHARED_HOT = 0.98
_FLAT_LEVELS = (0.6, 1.6)
# A pixel of so many times the least rate of a hot one is in both a dark and its correction,
_VERY_HOT = 10
# where it has at least this share of the larger value.
_LEAST_SHARE_OF_RATE = 0.1


class FromFiles(Reduction):
    """The dark, the post-flash and the flats that the pipeline used."""

    way = FROM_FILES

    def __init__(
        self,
        frame: Frame,
        instrument: Instrument,
        pipeline: Pipeline,
        files: ReferenceFiles,
        *,
        takes_corrected_dark: bool,
    ) -> None:
        self._frame = frame
        self._instrument = instrument
        self._pipeline = pipeline
        ccd = frame.ccd
        self._origin = frame.place_on_chip()
        #: Whether it was DRKCFILE that was subtracted, as in the archive's FLC.
        self.has_corrected_dark = is_corrected_by_pipeline(ccd.meta)
        wants_corrected = takes_corrected_dark or self.has_corrected_dark
        paths = self._find(files, wants_corrected or CORRECTED_DARK in files.given)
        #: The seconds by which the dark was multiplied.
        self.seconds = 0.0
        self.dark = self._read(DARK, paths) if DARK in paths else None
        self.corrected_dark = self._read(CORRECTED_DARK, paths) if CORRECTED_DARK in paths else None
        if self.dark and self.corrected_dark and CORRECTED_DARK in files.given:
            self._check_same_dark(self.dark, self.corrected_dark)
        means = 0.0
        if subtracted := (self.corrected_dark if self.has_corrected_dark else self.dark):
            times = pipeline.dark_times(ccd.meta, subtracted.header)
            self.seconds = self._matching_time(subtracted, MEAN_DARK, times, _DARK_TOLERANCE)
            self._check_hot_pixels(subtracted)
            means += card_number(ccd.meta, MEAN_DARK, 0.0)
        self._flash = self._read(FLASH, paths) if FLASH in paths else None
        if self._flash:
            times = [pipeline.flash_time(ccd.meta)]
            self._matching_time(self._flash, MEAN_FLASH, times, pipeline.flash_tolerance)
            means += card_number(ccd.meta, MEAN_FLASH, 0.0)
        # The user's background may have more in it, such as a sky.
        self._rest = frame.background - (means * self._card_unit() if means else 0.0)
        self._flats = [self._read(keyword, paths) for keyword in FLATS if keyword in paths]
        for flat in self._flats:
            if flat.keyword in files.given:
                _check_level(flat)

    def _find(self, files: ReferenceFiles, wants_corrected_dark: bool) -> dict[str, Path]:
        """Return the files of the steps that were done."""
        header = self._frame.ccd.meta
        steps = AppliedSteps.of(header)
        wanted = [DARK] if steps.dark else []
        wanted += [CORRECTED_DARK] if steps.dark and wants_corrected_dark else []
        wanted += [FLASH] if steps.flash and self._pipeline.flash_time(header) else []
        wanted += FLATS if steps.flat else ()
        paths = files.find(header, wanted, self._pipeline.variable)
        needed: list[tuple[str, ...]] = [(key,) for key in (DARK, FLASH) if key in wanted]
        needed += [(CORRECTED_DARK,)] if steps.dark and self.has_corrected_dark else []
        needed += [FLATS] if steps.flat else []
        for keywords in needed:
            if not paths.keys() & set(keywords):
                raise AcscteError(
                    f"The header names no {keywords[0]}, although that step was done. Give the "
                    "file with references= (--references), or leave that option out."
                )
        return {key: path for key, path in paths.items() if not is_dummy(reference_header(path))}

    def _read(self, keyword: str, paths: dict[str, Path]) -> ReferenceImage:
        image = ReferenceImage.read(keyword, paths[keyword], self._instrument, self._frame.ccd.meta)
        image.required_window(self._origin, self._frame.ccd.shape)
        if keyword not in FLATS and not np.isfinite(image.load()[0]).all():
            raise AcscteError(
                f"The {keyword} {image.path.name} has pixels that are not finite. Obtain it again."
            )
        return image

    def under_image(self, reference: ReferenceImage, array: Array) -> Array:
        """Return the part of an array like a reference's pixels that lies under the image."""
        return array[reference.required_window(self._origin, self._frame.ccd.shape)]

    def mean_of_dark(self) -> float:
        """Return the MEANDARK that DARKFILE gives this image."""
        assert self.dark
        pixels, flags = (self.under_image(self.dark, each) for each in self.dark.load())
        mean = self._pipeline.mean_as_in_card(pixels, flags, self._frame.ccd.meta)
        return mean * self.seconds / self._card_unit()

    def _card_unit(self) -> float:
        return self._frame.detector.card_unit(self._frame.ccd.meta, self._frame.date, 1.0)

    def _matching_time(
        self, reference: ReferenceImage, card: str, times: list[float], tolerance: float
    ) -> float:
        """Return the time that gives a reference the mean that the header has, or raise."""
        ccd = self._frame.ccd
        if (stated := card_number(ccd.meta, card)) is None:
            raise AcscteError(
                f"The header lacks {card}, so the {reference.keyword} cannot be checked. Use the "
                "archive's file, or leave out references= (--references)."
            )
        unit = self._card_unit()
        tolerance += self._gain_spread()
        # The card of a cutout is still that of the image that was calibrated.
        as_read = reference.window(*place_as_read(ccd.meta, ccd.shape))
        means, (pixels, flags) = [], reference.load()
        for window in [as_read, np.s_[:, :]] if as_read else [np.s_[:, :]]:
            mean = self._pipeline.mean_as_in_card(pixels[window], flags[window], ccd.meta)
            means.append(mean / unit)
            for seconds in times:
                if abs(means[-1] * seconds - stated) <= tolerance * abs(stated) + 1e-7:
                    return seconds
        raise AcscteError(
            f"The {reference.keyword} {reference.path.name} is not the one that was subtracted: in "
            f"{times[0]:g} s it gives a mean of {means[0] * times[0]:.5g}, and {card} is "
            f"{stated:.5g}. Give the file that the header names, and not today's best."
        )

    def _check_hot_pixels(self, dark: ReferenceImage) -> None:
        """Raise if the dark has hot pixels that the pipeline has not flagged in the image."""
        frame = self._frame
        bit = self._frame.detector.hot_flag
        has_own_flags = card_text(frame.ccd.meta, "CTEPSTAT")
        if (flags := quality_flags(frame.ccd)) is None or has_own_flags:
            return
        theirs = self.under_image(dark, dark.load()[1])[::_FLAG_STEP] & bit != 0
        ours = flags[::_FLAG_STEP] & bit != 0
        # The user may have cleared the flags.
        if min(theirs.sum(), ours.sum()) >= _FEWEST_HOT and ours[theirs].mean() < _SHARED_HOT:
            raise AcscteError(
                f"The {dark.keyword} {dark.path.name} is not the one that was subtracted: the "
                f"image's DQ has only {ours[theirs].mean():.0%} of its hot pixels. Give the file "
                "that the header names, and not today's best."
            )

    def _check_same_dark(self, dark: ReferenceImage, corrected: ReferenceImage) -> None:
        """Raise if a corrected dark has other hot pixels than the dark that was subtracted."""
        trailed, restored = (self.under_image(each, each.load()[0]) for each in (dark, corrected))
        very_hot = _VERY_HOT * self._pipeline.hot_rate
        is_very_hot = (trailed > very_hot) | (restored > very_hot)
        rates = np.array([trailed[is_very_hot], restored[is_very_hot]])
        is_shared = rates.min(axis=0) > _LEAST_SHARE_OF_RATE * rates.max(axis=0)
        if is_shared.size >= _FEWEST_HOT and is_shared.mean() < _SHARED_HOT:
            raise AcscteError(
                f"The corrected dark {corrected.path.name} was not made from {dark.path.name}: "
                f"they share only {is_shared.mean():.0%} of their hottest pixels. Leave it out, so "
                "that the right dark is corrected."
            )

    def _gain_spread(self) -> float:
        """Return how far the amplifiers' gains differ, if the cards are in DN."""
        frame = self._frame
        detector = self._frame.detector
        if detector.has_cards_in_electrons:
            return 0.0
        gains = [detector.gain(frame.ccd.meta, each.name, frame.date) for each in frame.readouts]
        known = [gain / self._card_unit() for gain in gains if gain]
        return max((abs(each - 1) for each in known), default=0.0)

    def removed(
        self, readout: Readout, columns: slice, electrons: Floats, gaps: Mask | None
    ) -> Removed:
        def own(reference: ReferenceImage, factor: float = 1.0) -> Floats:
            pixels = oriented(readout, self.under_image(reference, reference.load()[0]))[:, columns]
            return np.multiply(pixels, np.float32(factor), out=np.empty(pixels.shape, np.float32))

        product: Floats | float = 1.0
        for reference in self._flats:
            flat = own(reference)
            # The pipelines leave a pixel alone where the flat is zero.
            flat[(flat == 0) | ~np.isfinite(flat)] = 1
            product = np.multiply(flat, product, out=flat)
        smooth: Floats | float = self._rest
        if self._flash:
            smooth = own(self._flash, self._pipeline.flash_time(self._frame.ccd.meta))
            smooth += np.float32(self._rest)
        subtracted = self.corrected_dark if self.has_corrected_dark else self.dark
        return Removed(product, own(subtracted, self.seconds) if subtracted else None, smooth)


def _check_level(flat: ReferenceImage) -> None:
    """Raise if a flat of the user's is not normalised."""
    level, (low, high) = float(np.nanmedian(flat.load()[0][::8, ::8])), _FLAT_LEVELS
    if not low < level < high:
        raise AcscteError(
            f"The {flat.keyword} {flat.path.name} has a median of {level:.3g}, and a pipeline's "
            "flat has about 1. Give the file that the header names."
        )
