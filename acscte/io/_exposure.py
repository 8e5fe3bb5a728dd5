"""A FITS exposure as a `CCDData` for each chip, and back."""

import gzip
import io
import re
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

from astropy.io import fits
from astropy.nddata import CCDData

from .._atomic import atomic_write
from .._cards import card_number, card_value, lenient, remove_card, set_card
from .._errors import AcscteError
from .._fits_stream import StoredHDU, image_hdu, read_hdus, write_hdu
from ..models import DIRECTIONS
from ..steps import HISTORY_PREFIX, PROVENANCE, state
from ._chip import read_chip
from ._layout import find_chips

_BIAS_CARDS = re.compile("BLEVCORR|BIASCORR|BIASLEV[A-D]")
_AMPLIFIER_CARDS = re.compile("(BIASLEV|CTEGAIN|CTERDNS)[A-D]")


class Exposure:
    """The chips of one FITS file. `read_exposure` makes it.

    Attributes
    ----------
    chips : dict of int to `~astropy.nddata.CCDData`
        By CCDCHIP, or by EXTVER where there is none. Replace them with the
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

    def __init__(self, hdus: list[StoredHDU], path: Path | None, unit: Any) -> None:
        self.path = path
        self.chips: dict[int, CCDData] = {}
        self._layouts = find_chips(hdus)
        self._headers: dict[int, fits.Header] = {}
        for number, layout in self._layouts.items():
            self.chips[number], headers = read_chip(hdus, layout, unit)
            self._headers |= headers
        self._hdus = hdus
        self._as_read = {
            number: (ccd.shape, ccd.unit, type(ccd.uncertainty), _own_cards(ccd.meta))
            for number, ccd in self.chips.items()
        }

    def __repr__(self) -> str:
        return f"<Exposure {self.path or 'in memory'}: chips {list(self.chips)}>"

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a copy of the file with the chips' pixels, errors and provenance.

        Everything else is copied as it was read. The file that was read is never
        replaced, and a failure leaves nothing under ``path``.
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
        with atomic_write(path, overwrite=overwrite) as raw:
            is_gzip = path.suffix.lower() == ".gz"
            with gzip.GzipFile("", "wb", 1, raw) if is_gzip else nullcontext(raw) as file:
                self._write_hdus(file)

    def _refuse_misfits(self) -> None:
        if set(self.chips) != set(self._layouts):
            raise AcscteError(f"chips must have the keys {list(self._layouts)}, as read.")
        for number, ccd in self.chips.items():
            shape, unit, kind, _ = self._as_read[number]
            has_error = self._layouts[number].error in self._headers
            same_kind = type(ccd.uncertainty) is kind or not has_error
            own_number = card_number(ccd.meta, "CCDCHIP", number)
            if (ccd.shape, ccd.unit, own_number) != (shape, unit, number) or not same_kind:
                raise AcscteError(
                    f"Chip {number} has another shape, unit, CCDCHIP or kind of "
                    "uncertainty than was read, so the file's other cards would be "
                    "wrong. Save it with CCDData.write."
                )
        for direction in DIRECTIONS:
            if len({state(ccd.meta, direction) for ccd in self.chips.values()}) > 1:
                raise AcscteError(
                    f"The chips differ in their {direction} CTE, and the file has one "
                    "PCTECORR. Run the same steps on every chip."
                )

    def _write_hdus(self, file: BinaryIO | gzip.GzipFile) -> None:
        with lenient():
            headers = {index: header.copy() for index, header in self._headers.items()}
            primary = None if 0 in headers else self._hdus[0].decode()
        self._copy_cards(headers[0] if primary is None else primary.header, headers)
        pixels = {}
        for number, layout in self._layouts.items():
            pixels[layout.science] = self.chips[number].data
            if layout.error in headers:
                pixels[layout.error] = self.chips[number].uncertainty.array
        for index, stored in enumerate(self._hdus):
            if index in pixels:
                write_hdu(file, image_hdu(pixels[index], headers[index], index == 0))
            elif index == 0:
                write_hdu(file, primary)
            elif stored.is_compressed:
                write_hdu(file, image_hdu(*stored.image(keep_bytes=True), False))
            else:
                stored.copy_to(file)

    def _copy_cards(self, primary: fits.Header, headers: dict[int, fits.Header]) -> None:
        """Put what the steps wrote in the primary header; by chip where chips differ."""
        now = {number: _own_cards(ccd.meta) for number, ccd in self.chips.items()}
        for number, cards in now.items():
            before, own = (self._as_read[number][3], headers[self._layouts[number].science])
            for keyword in {**before, **cards}:
                if cards.get(keyword) == before.get(keyword):
                    continue
                remove_card(own, keyword)
                shared = all(other.get(keyword) == cards.get(keyword) for other in now.values())
                target = primary if shared or _AMPLIFIER_CARDS.fullmatch(keyword) else own
                if keyword in cards:
                    set_card(target, keyword, *cards[keyword])
                else:
                    remove_card(target, keyword)
        for ccd in self.chips.values():
            for line in ccd.meta.get("HISTORY", ()):
                if line.startswith(HISTORY_PREFIX) and line not in primary.get("HISTORY", ()):
                    primary.add_history(line)


def _own_cards(header: Any) -> dict[str, tuple[Any, str]]:
    """Return the value and comment of each card that the steps may write."""
    keywords = [str(keyword).upper() for keyword in header]
    is_fits = isinstance(header, fits.Header)
    return {
        keyword: (card_value(header, keyword), header.comments[keyword] if is_fits else "")
        for keyword in keywords
        if PROVENANCE.fullmatch(keyword) or _BIAS_CARDS.fullmatch(keyword)
    }


def read_exposure(source: str | PathLike[str] | fits.HDUList, *, unit: Any = None) -> Exposure:
    """Read each chip of a FITS file as a complete `~astropy.nddata.CCDData`.

    Unlike ``CCDData.read``, it keeps the primary header, the chip's own errors and
    the distortion tables. DQ becomes ``flags``, and ``mask`` is where DQ is not 0.

    Parameters
    ----------
    source : path-like or `~astropy.io.fits.HDUList`
        An HST exposure or a single image; plain, gzipped or tile-compressed.
    unit : str or `~astropy.units.Unit`, optional
        "electron" or "adu", in place of BUNIT.

    Returns
    -------
    `Exposure`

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
        buffer = io.BytesIO()
        with lenient():
            source.writeto(buffer, output_verify="ignore")
        buffer.seek(0)
        name = source.filename()
        return Exposure(read_hdus(buffer), Path(name).absolute() if name else None, unit)
    path = Path(source).expanduser()
    if path.is_dir():
        raise AcscteError(f"{path} is a folder. Give one FITS file.")
    try:
        with path.open("rb") as file:
            return Exposure(read_hdus(file), path.absolute(), unit)
    except AcscteError as error:
        raise AcscteError(f"{path} cannot be used. {error}") from None
