"""A FITS exposure as a `CCDData` for each chip, and back."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.units import UnitBase
from astropy.wcs import WCS

from .._core.atomic import atomic_write, check_writable
from .._core.cards import card_text, has_card, lenient, set_card
from .._core.errors import AcscteError, warn
from .._core.fits_stream import StoredHDU, Writable, image_hdu, read_hdus, write_hdu
from .._core.types import Array, FilePath, Mask, Unit
from ..detector import PREFIXES, camera_of, chip_number, cte_state
from ._changed_cards import Cards, copy_changes
from ._chip import companion, read_chip
from ._flag_file import FlagFile
from ._layout import find_chips
from ._names import fits_stem, one_path, refuse_geis
from ._statistics import renew_good_pixels, renew_range

# The spellings of each unit; the first is written.
_BUNITS = {u.electron: ("ELECTRONS", "E"), u.adu: ("COUNTS", "C", "ADU", "DN")}


class _AsRead(NamedTuple):
    shape: tuple[int, ...]
    unit: UnitBase
    kind_of_uncertainty: type
    cards: Cards
    pointing: list[float] | None


def _pointing(ccd: CCDData) -> list[float] | None:
    if not isinstance(ccd.wcs, WCS):
        return None
    return [*ccd.wcs.wcs.crpix, *ccd.wcs.wcs.crval, *ccd.wcs.pixel_scale_matrix.flat]


class Exposure:
    """The chips of one FITS file. `read_exposure` makes it.

    Attributes
    ----------
    chips : dict of int to `~astropy.nddata.CCDData`
        By CCDCHIP (for WFPC2, by DETECTOR), or else by EXTVER. Replace them with the
        results of the steps, then call `write`.
    path : `pathlib.Path` or None
        The file that was read.

    Examples
    --------
    >>> from acscte import correct_cte
    >>> from acscte.simulation import simulate_exposure
    >>> exposure = simulate_exposure(columns=16).exposure
    >>> exposure.chips = {n: correct_cte(ccd) for n, ccd in exposure.chips.items()}
    >>> exposure.write("example_flc.fits")
    """

    def __init__(
        self,
        hdus: list[StoredHDU],
        path: Path | None,
        unit: Unit | None,
        flag_file: FlagFile | None = None,
    ) -> None:
        self.path = path
        self.chips: dict[int, CCDData] = {}
        self._layouts = find_chips(hdus)
        self._headers: dict[int, fits.Header] = {}
        self._hdus = hdus
        self._flag_file = flag_file
        if path and all(layout.flags is None for layout in self._layouts.values()):
            self._flag_file = FlagFile.beside(path, hdus[0])
        for number, layout in self._layouts.items():
            self.chips[number], headers = read_chip(hdus, layout, unit, self._stored_flags(number))
            self._headers |= headers
        self._has_given_unit = unit is not None
        self._as_read = {
            number: _AsRead(
                ccd.shape, ccd.unit, type(ccd.uncertainty), Cards.of(ccd.meta), _pointing(ccd)
            )
            for number, ccd in self.chips.items()
        }

    def __repr__(self) -> str:
        return f"<Exposure {self.path or 'in memory'}: chips {list(self.chips)}>"

    def _stored_flags(self, number: int) -> StoredHDU | None:
        if self._flag_file:
            return self._flag_file.of_chip(number)
        index = self._layouts[number].flags
        return None if index is None else self._hdus[index]

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a copy of the file with the chips' pixels, errors, flags and cards.

        Cards that name the file or summarise its pixels are renewed, and everything else is
        copied as it was read. A warning names any change that is not written. The file that was
        read is never replaced, and a failure leaves nothing under ``path``. Flags that came
        from WFPC2's ``_c1m`` file go to such a file beside ``path``.

        Parameters
        ----------
        path : path-like
            The new file. It is gzipped if its name ends in ".gz".
        overwrite : bool, optional
            Replace a file that exists, unless it is the one that was read.
        """
        path = Path(path).expanduser()
        if self.path and path.exists() and self.path.exists() and path.samefile(self.path):
            raise AcscteError(f"{path} is the input, which is never replaced. Rename it.")
        if path.suffix.lower() == ".fz":
            raise AcscteError(
                "Tile compression would round the pixels. Write .fits or .fits.gz, and "
                "run fpack if you accept that."
            )
        self._refuse_misfits()
        flag_path = self._flag_file.path_for(path, self._hdus[0]) if self._flag_file else None
        if flag_path:
            check_writable(flag_path, overwrite=overwrite)
        # The flags get their name first, so that the image is never there without them.
        with _new_file(path, overwrite=overwrite) as file:
            changed_flags = self._write_hdus(file, path.name.removesuffix(".gz"))
            if self._flag_file and flag_path:
                file.flush()
                with _new_file(flag_path, overwrite=overwrite) as flags:
                    self._flag_file.write(flags, flag_path.name.removesuffix(".gz"), changed_flags)
        self._warn_of_suffix(path)

    def _warn_of_suffix(self, path: Path) -> None:
        """Warn if other programs would look for the flags in the wrong place, or nowhere."""
        camera = camera_of(self._hdus[0].header)
        has_own_flags = any(layout.flags is not None for layout in self._layouts.values())
        fitting = [
            suffix
            for suffix in camera.kept_suffixes
            if (suffix != camera.science_suffix) == has_own_flags
        ]
        if fitting and not fits_stem(path).lower().endswith(tuple(fitting)):
            warn(
                f"AstroDrizzle cannot use {path.name}, since it finds the flags of {camera.name} "
                f"by the file's name. For that, write it to a name that ends in {fitting[0]}.fits."
            )

    def _refuse_misfits(self) -> None:
        if set(self.chips) != set(self._layouts):
            raise AcscteError(f"chips must have the keys {list(self._layouts)}, as read.")
        for number, ccd in self.chips.items():
            shape, unit, kind, *_ = self._as_read[number]
            has_error = self._layouts[number].error in self._headers
            same_kind = type(ccd.uncertainty) is kind or not has_error
            own_number = chip_number(ccd.meta, number)
            if (ccd.shape, ccd.unit, own_number) != (shape, unit, number) or not same_kind:
                raise AcscteError(
                    f"Chip {number} has another shape, unit, CCDCHIP or kind of "
                    "uncertainty than was read, so the file's other cards would be "
                    "wrong. Save it with CCDData.write."
                )
        for direction in PREFIXES:
            if len({cte_state(ccd.meta, direction) for ccd in self.chips.values()}) > 1:
                raise AcscteError(
                    f"The chips differ in their {direction} CTE, and the file has one "
                    "PCTECORR. Run the same steps on every chip."
                )

    def _write_hdus(self, file: Writable, name: str) -> dict[int, Array]:
        """Write the file, and return by chip any flags that have changed."""
        with lenient():
            headers = {index: header.copy() for index, header in self._headers.items()}
            primary = None if 0 in headers else self._hdus[0].decode()
        first = headers[0] if primary is None else primary.header
        copy_changes(
            {number: each.cards for number, each in self._as_read.items()},
            {number: Cards.of(ccd.meta) for number, ccd in self.chips.items()},
            first,
            {number: headers[layout.science] for number, layout in self._layouts.items()},
        )
        today = datetime.now(UTC).date().isoformat()
        for keyword, value in {
            "FILENAME": name,
            "DATE": today,
            "NEXTEND": len(self._hdus) - 1,
        }.items():
            if has_card(first, keyword):
                set_card(first, keyword, value)
        pixels: dict[int, Array] = {}
        changed_flags: dict[int, Array] = {}
        for number in self.chips:
            pixels |= self._arrays(number, headers, changed_flags)
        for index, stored in enumerate(self._hdus):
            if index in pixels:
                write_hdu(file, image_hdu(pixels[index], headers[index], index == 0))
            elif index == 0:
                write_hdu(file, primary)
            elif stored.is_compressed:
                write_hdu(file, image_hdu(*stored.image(keep_bytes=True), False))
            else:
                stored.copy_to(file)
        return changed_flags

    def _arrays(
        self, number: int, headers: dict[int, fits.Header], changed_flags: dict[int, Array]
    ) -> dict[int, Array]:
        """Return a chip's arrays that are to be written, by extension, and renew their headers.

        If its flags have changed, add them to ``changed_flags``.
        """
        ccd = self.chips[number]
        layout = self._layouts[number]
        arrays = {layout.science: ccd.data}
        errors = None
        unwritten = []
        if ccd.uncertainty is not None and layout.error is None:
            unwritten.append("uncertainty, for which the file has no extension")
        elif ccd.uncertainty is not None and layout.error is not None:
            kept = ccd.uncertainty
            if layout.error not in headers:  # It was a null array.
                headers[layout.error] = self._hdus[layout.error].header.copy()
                kept = kept.represent_as(StdDevUncertainty)
            errors = arrays[layout.error] = kept.array
        flags = ccd.flags if np.shape(ccd.flags) == ccd.shape else None
        if stored := self._stored_flags(number):
            old, header = companion(stored, ccd.shape, np.int16)
            has_new_mask = _differs(ccd.mask, old) and _differs(ccd.mask, flags)
            if has_new_mask and stored.name == "MASK":
                flags = ccd.mask.astype(old.dtype)
            elif has_new_mask:
                unwritten.append("mask, as far as it differs from its flags (DQ)")
            flags = old if flags is None else flags
            if not np.array_equal(flags, old):
                changed_flags[number] = flags
                if layout.flags is not None:
                    arrays[layout.flags] = flags
                    headers[layout.flags] = header.copy()
        elif np.any(ccd.mask) or np.any(flags):
            unwritten.append("mask and flags, for which the file has no extension")
        if _pointing(ccd) not in (None, self._as_read[number].pointing):
            unwritten.append("changed WCS")
        if unwritten:
            warn(
                f"The file does not get chip {number}'s {', nor its '.join(unwritten)}. To keep "
                "that, save the chip with CCDData.write."
            )
        science = headers[layout.science]
        if self._has_given_unit and not card_text(science, "BUNIT").startswith(
            _BUNITS.get(ccd.unit, "")
        ):
            set_card(science, "BUNIT", _BUNITS[ccd.unit][0])
        for index, array in arrays.items():
            renew_range(headers[index], array)
        error_header = None if layout.error is None else headers.get(layout.error)
        renew_good_pixels(science, error_header, ccd.data, errors, flags)
        return arrays


@contextmanager
def _new_file(path: Path, *, overwrite: bool) -> Iterator[Writable]:
    """Yield a file that takes its name once it is complete, and is gzipped if that says so."""
    with atomic_write(path, overwrite=overwrite) as raw:
        is_gzip = path.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 1, raw) if is_gzip else nullcontext(raw) as file:
            yield file


def _stored(hdus: fits.HDUList) -> list[StoredHDU]:
    buffer = io.BytesIO()
    with lenient():
        hdus.writeto(buffer, output_verify="ignore")
    buffer.seek(0)
    return read_hdus(buffer)


def exposure_with_flag_file(images: fits.HDUList, flags: fits.HDUList) -> Exposure:
    """Return the exposure of two files that are in memory."""
    return Exposure(_stored(images), None, None, FlagFile(_stored(flags)))


def _differs(mask: Mask, flags: Array | None) -> bool:
    """Say whether there is a mask, and it is not where the flags are."""
    return mask is not None and (flags is None or not np.array_equal(mask, flags != 0))


def read_exposure(source: FilePath | fits.HDUList, *, unit: Unit | None = None) -> Exposure:
    """Read each chip of a FITS file as a complete `~astropy.nddata.CCDData`.

    Unlike ``CCDData.read``, it keeps the primary header, the chip's own errors and
    the distortion tables. DQ becomes ``flags``, and ``mask`` is where DQ is not 0.
    The flags of WFPC2's ``_c0m`` file are read from the ``_c1m`` beside it.

    Parameters
    ----------
    source : path-like or `~astropy.io.fits.HDUList`
        An HST exposure or a single image; plain, gzipped or tile-compressed.
    unit : str or `~astropy.units.Unit`, optional
        "electron" or "adu", in place of BUNIT.

    Returns
    -------
    `Exposure`
        The chips, with all that is needed to write the file again.

    Examples
    --------
    >>> from acscte import read_exposure
    >>> from acscte.simulation import simulate_exposure
    >>> simulate_exposure(columns=16).exposure.write("example_flt.fits")
    >>> ccd = read_exposure("example_flt.fits").chips[2]
    >>> ccd.shape, ccd.unit, ccd.meta["CCDAMP"]
    ((2048, 16), Unit("electron"), 'ABCD')
    """
    if isinstance(source, fits.HDUList):
        name = source.filename()
        return Exposure(_stored(source), Path(name).absolute() if name else None, unit)
    path = one_path(source)
    if path.is_dir():
        raise AcscteError(f"{path} is a folder. Give one FITS file.")
    try:
        with path.open("rb") as file:
            refuse_geis(path)
            return Exposure(read_hdus(file), path.absolute(), unit)
    except AcscteError as error:
        raise type(error)(f"{path} cannot be used. {error}") from None
