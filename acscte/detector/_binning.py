"""How many pixels of the chip make one pixel of the image."""

from .._core.cards import card_number, card_text
from .._core.errors import AcscteError
from .._core.types import Header

# The cards of other observatories and of camera software, for x and y.
_OTHER_CARDS = (("XBINNING", "YBINNING"), ("CCDXBIN", "CCDYBIN"))


def header_binning(header: Header) -> tuple[int, int]:
    """Return the binning along x and y."""
    stated = [[card_text(header, keyword) for keyword in pair] for pair in _OTHER_CARDS]
    stated += [card_text(header, "CCDSUM").split()]
    pairs = [(1, 1)]
    for pair in stated:
        if len(pair) == 2 and all(text.removesuffix(".0").isdigit() for text in pair):
            pairs.append((int(float(pair[0])), int(float(pair[1]))))
    for (axis, _), factor in _hst_factors(header).items():
        pairs.append((factor, 1) if axis == 1 else (1, factor))
    return max(x for x, _ in pairs), max(y for _, y in pairs)


def hst_binning_card(header: Header) -> str | None:
    """Return, as text, a card by which an HST header shows binning."""
    return next((card for _, card in _hst_factors(header)), None)


def _hst_factors(header: Header) -> dict[tuple[int, str], int]:
    factors = {}
    for axis in (1, 2):
        for keyword in (f"BINAXIS{axis}", f"LTM{axis}_{axis}"):
            if (value := card_number(header, keyword, 1)) == 1:
                continue
            factor = 1 / value if value and keyword.startswith("LTM") else value
            if factor < 1 or abs(factor - round(factor)) > 0.01:
                raise AcscteError(
                    f"The image has been flipped or resampled ({keyword} = {value:g}), so its "
                    "pixels are not as they were read out. Correct the original."
                )
            factors[axis, f"{keyword} = {value:g}"] = round(factor)
    return factors
