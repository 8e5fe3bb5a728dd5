"""Finding stars and galaxies, matching them, and placing a user's list on them. Private."""

from ._finding import find_sources
from ._flags import (
    INCOMPLETE,
    MASKED,
    NOT_CONVERGED,
    NOT_POSITIVE,
    OUTSIDE,
    REPEATED,
    SATURATED,
    UNMEASURED,
)
from ._lists.check import check_light, check_places
from ._lists.placing import on_chips, placed_stars
from ._matching import has_sky_wcs, located, pixel_areas
from ._moments import GALAXY, STAR, Window, moments
from ._psf_models import psf_models
from ._stamps import is_usable, local_sky, stamps
