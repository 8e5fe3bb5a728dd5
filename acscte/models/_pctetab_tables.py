"""What the readers of all kinds of PCTETAB share."""

from functools import partial

import numpy as np

from .._core.errors import AcscteError
from .._core.fits_stream import StoredHDU
from ._contents import ModelContents
from ._frozen import Doubles

CURE = "Use a table of ACS/WFC, WFC3/UVIS or STIS, as from https://hst-crds.stsci.edu."
#: For tables of which only the traps are used: they are corrected like the built-in models.
with_own_methods = partial(
    ModelContents, readout_cosmic_rays="fit", uncertainty_method="propagated"
)


def table_columns(hdu: StoredHDU, *names: str) -> Doubles:
    """Return columns of finite numbers, as the rows of an array."""
    data = hdu.decode().data
    try:
        values = np.array([data[name] for name in names], dtype=float)
    except (KeyError, IndexError, TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 2 or not values.size or not np.isfinite(values).all():
        raise AcscteError(
            f"{hdu.name},{hdu.version} needs finite columns {', '.join(names)}. {CURE}"
        )
    return values
