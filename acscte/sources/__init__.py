"""Finding and matching stars and galaxies, their PSF, and placing a user's list. Private."""

from ._background import sky_weight
from ._bright_stars import bright_stars
from ._cutouts import Cutouts
from ._faint_galaxies import faint_galaxies
from ._finding import clear_sources, find_sources, isolated_sources, no_sources, search_chip
from ._flags import (
    BAD_FIT,
    DOUBTFUL,
    EXTENDED,
    INCOMPLETE,
    MASKED,
    NOT_CONVERGED,
    NOT_POSITIVE,
    OUTLIER,
    OUTSIDE,
    REPEATED,
    SATURATED,
    SHAPE_FLAGS,
    SHARP,
    UNMEASURED,
    VARIABLE,
)
from ._galaxy_meter import GalaxyMeter, MomentSums
from ._lists.check import check_light, check_places
from ._lists.nearby import MOST_IN_SHORT_LIST, found_near_list
from ._lists.offset import matching_offset, places_on_chip
from ._lists.places import sky_at_date
from ._lists.placing import on_chips, placed_stars
from ._matching import POINTING_ERROR, has_sky_wcs, located, pixel_areas, voted_offset
from ._moments import GALAXY, STAR, Window, moments
from ._psf_models import USUAL_RADIUS, ExposurePsf, exposure_psf, psf_models
from ._search import DETECTION_SIGMA, peaks_of
from ._smoothing import box_means
from ._stamps import is_usable, local_sky, stamps
from ._star_image import StarImage, Stars
from ._widths import halo_of, widths_of
