"""Working copies of a few columns, small enough to stay in the cache."""

import threading
from collections.abc import Callable
from typing import TypeVar

from .._core.threads import thread_map
from ._calacs_scheme import calacs_pass
from ._lanes import WIDTH
from ._midpoint_scheme import midpoint_pass
from ._paper_scheme import paper_pass
from ._ring import new_rings
from ._strips import aligned, copy_in
from ._tables import Image
from ._transfer import Transfer

Result = TypeVar("Result")

_PASSES = {"paper": paper_pass, "midpoint": midpoint_pass, "calacs": calacs_pass}


class Strip:
    """One thread's buffers. Lanes past ``width`` are kept empty."""

    def __init__(self, transfer: Transfer) -> None:
        self.transfer = transfer
        self.given, self.charge, self.change, self.scale = aligned(4, len(transfer.row_scale))
        self.columns = slice(0)
        self.width = 0
        self.sky = aligned(1)
        self.rings = new_rings(transfer.tables)

    def load(self, image: Image, columns: slice) -> None:
        """Copy up to ``WIDTH`` columns of ``image`` into ``given`` and ``charge``."""
        pixels = image[:, columns]
        transfer = self.transfer
        keeps_last_scale = transfer.has_like_columns and self.width == pixels.shape[1]
        self.columns = columns
        self.width = pixels.shape[1]
        copy_in(pixels, self.given)
        for each in (self.given, self.scale, self.sky):
            each[:, self.width :] = 0
        self.charge[:] = self.given
        self.sky[:, : self.width] = transfer.sky[columns]
        if not keeps_last_scale:
            transfer.write_scale(columns, self.scale[:, : self.width])

    def read_out(self, passes: int) -> None:
        """Trail ``charge`` in place, in some of the passes (section 6.2)."""
        one_pass = _PASSES[self.transfer.scheme]
        for _ in range(passes):
            one_pass(self.charge, self.scale, self.sky, self.transfer.tables, self.rings)


def map_strips(
    work: Callable[[Strip], Result], image: Image, transfer: Transfer, threads: int | None
) -> list[Result]:
    """Load each strip of ``image`` and apply ``work`` to it."""
    of_thread = threading.local()

    def load_and_work(start: int) -> Result:
        if not hasattr(of_thread, "strip"):
            of_thread.strip = Strip(transfer)
        of_thread.strip.load(image, slice(start, start + WIDTH))
        return work(of_thread.strip)

    return thread_map(load_and_work, range(0, image.shape[1], WIDTH), threads)
