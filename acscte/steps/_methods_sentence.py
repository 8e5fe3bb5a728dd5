"""From the provenance cards to a sentence for a paper."""

from .._citation import credit
from .._core.cards import card_text, card_value
from .._core.errors import AcscteError
from .._core.types import Header
from ..detector import CORRECTED, FROM_ERRORS, FROM_FILES, PREFIXES, WAY_CARD


def methods_sentence(header: Header) -> str:
    """Describe, for a paper, the correction that a header records."""
    mitigations = {
        "adaptive": "adaptive read-noise mitigation",
        "unbiased": "adaptive read-noise mitigation with its mean bias removed",
        "paper": "the read-noise mitigation of that paper",
        "calacs": "the read-noise mitigation of calacs",
        "none": "no read-noise mitigation",
    }
    parts = []
    for direction, prefix in PREFIXES.items():
        if card_text(header, f"{prefix}STAT") != CORRECTED:
            continue
        card = {
            suffix: card_value(header, prefix + suffix)
            for suffix in ("MODL", "STRN", "STRE", "PASS", "ITER", "NOIS")
        }
        settings = [f"model {card['MODL']}"]
        if card["STRE"] is not None:
            settings += [f"measured strength {card['STRN']:.3f} +- {card['STRE']:.3f}"]
        elif card["STRN"] != 1:
            settings += [f"strength {card['STRN']}"]
        settings += [
            f"{card['PASS']} pass{'es' * (card['PASS'] != 1)}",
            f"{card['ITER']} iteration{'s' * (card['ITER'] != 1)}",
            mitigations.get(card["NOIS"], str(card["NOIS"])),
        ]
        parts.append(f"{direction} ({', '.join(settings)})")
    if not parts:
        raise AcscteError(
            "Its header records no correction by acscte. Give a file that acscte corrected."
        )
    sources = credit(str(card_value(header, "CTEPMODL") or card_value(header, "CTESMODL")))
    return (
        "Using the pixel-based method of Anderson & Bedin (2010), as implemented in acscte "
        f"{card_value(header, 'ACSCTE')}, we corrected the images for imperfect "
        f"{' and '.join(parts)} charge transfer.{f' {sources}' if sources else ''}"
        f"{way_sentence(header)}"
    )


def way_sentence(header: Header) -> str:
    """Say, after a space, what was put back before the correction; nothing if only a mean."""
    sources = {FROM_ERRORS: "as the error array shows them", FROM_FILES: "from the reference files"}
    if source := sources.get(card_text(header, WAY_CARD)):
        return f" The dark, post-flash and flat were undone first, {source}."
    return ""
