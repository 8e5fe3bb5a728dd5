"""The cards that summarise an image's pixels, and so go stale when those change."""

import numpy as np
from astropy.io import fits

from .._core.cards import card_number, has_card, set_card
from .._core.threads import row_blocks, thread_map
from .._core.types import Array, Floats

_RANGE_CARDS = (("DATAMIN", "DATAMAX"), ("IRAF-MIN", "IRAF-MAX"))


def renew_range(header: fits.Header, pixels: Array) -> None:
    """Update the lowest and highest value, where the header has them."""
    for keywords in _RANGE_CARDS:
        if has_card(header, *keywords) and (finite := pixels[np.isfinite(pixels)]).size:
            _renew(header, dict(zip(keywords, (finite.min(), finite.max()), strict=True)))


def renew_good_pixels(
    science: fits.Header,
    error: fits.Header | None,
    pixels: Array,
    errors: Floats | None,
    flags: Array | None,
) -> None:
    """Update the statistics of HST's pipelines: of pixels with an error and no serious flag."""
    if not has_card(science, "GOODMIN", "GOODMAX", "GOODMEAN"):
        return
    serious = int(card_number(science, "SDQFLAGS", 0xFFFF)) & 0xFFFF

    def summarise(rows: slice) -> list[tuple[float, ...]] | None:
        values = pixels[rows]
        sigmas = np.ones_like(values) if errors is None else errors[rows]
        is_good = np.isfinite(values) & (sigmas > 0) & (sigmas < np.inf)
        if flags is not None:
            is_good &= flags[rows].astype(np.int32) & serious == 0
        values = values[is_good]
        sigmas = sigmas[is_good]
        if values.size:
            parts = values, sigmas, values / sigmas
            return [(each.min(), each.max(), each.sum(dtype=float), each.size) for each in parts]
        return None

    blocks = [each for each in thread_map(summarise, row_blocks(pixels.shape), None) if each]
    if not blocks:
        return
    targets = [(science, "GOOD")] + [(error, "GOOD"), (science, "SNR")] * (errors is not None)
    for (header, prefix), parts in zip(targets, np.transpose(blocks, (1, 2, 0)), strict=False):
        low, high, total, count = parts
        values = {"MIN": low.min(), "MAX": high.max(), "MEAN": total.sum() / count.sum()}
        if header is not None:
            _renew(header, {prefix + name: value for name, value in values.items()})
            if has_card(header, "NGOODPIX"):
                set_card(header, "NGOODPIX", int(count.sum()))


def _renew(header: fits.Header, values: dict[str, float]) -> None:
    for keyword, value in values.items():
        if has_card(header, keyword):
            set_card(header, keyword, float(value))
