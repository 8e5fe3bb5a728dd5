"""The names that programs give to the columns of a star list."""

from astropy.coordinates import SkyCoord

from ._columns import Columns
from ._programs import DAOPHOT, DOLPHOT, HST1PASS, PROGRAM

# In lower case, the best first. SExtractor's count from 1, and the others from 0.
_SEXTRACTOR_PIXELS = (
    ("xpsf_image", "ypsf_image"),
    ("xwin_image", "ywin_image"),
    ("x_image", "y_image"),
)
_PIXELS = (
    ("x", "y"),
    ("x_fit", "y_fit"),
    ("x_centroid", "y_centroid"),
    ("xcentroid", "ycentroid"),
    ("x_center", "y_center"),
    ("x_peak", "y_peak"),
    *_SEXTRACTOR_PIXELS,
    ("xcenter", "ycenter"),
    ("x_centroid_win", "y_centroid_win"),
    ("xcentroid_win", "ycentroid_win"),
    ("x_centroid_quad", "y_centroid_quad"),
    ("xcentroid_quad", "ycentroid_quad"),
    ("x_0", "y_0"),
    ("x_init", "y_init"),
)
_SKY = (
    ("ra", "dec"),
    ("ra_icrs", "de_icrs"),
    ("alphawin_j2000", "deltawin_j2000"),
    ("alpha_j2000", "delta_j2000"),
    ("_raj2000", "_dej2000"),
    ("raj2000", "dej2000"),
    ("raj2000", "decj2000"),
    ("ra_deg", "dec_deg"),
    ("radeg", "dedeg"),
)
# Patterns, the best first: where a list has both, pm_ra lacks the factor cos(dec).
_MOTIONS = {
    "pmra": (r"(pm|mu)_?(ra|alpha)_?(\*|star|cos_?(dec?|delta))", r"(pm|mu)_?(ra|alpha)"),
    "pmdec": (r"(pm|mu)_?(dec?|delta)",),
}
_MAS_A_YEAR = r"(_mas_?(per_|/)?(yr|year))?"
# Any other name that a proper motion may have.
ANY_MOTION = r"(pm|mu_|proper_?motion).*"
_OTHERS = {
    "chip": ("chip", "ccdchip"),
    "extension": ("extension", "ext_number"),
    "mag": ("mag", "mag_psf", "mag_auto", "mag_aper", "phot_g_mean_mag", "gmag"),
    "flux": (
        *("flux", "flux_fit", "flux_psf", "flux_auto", "flux_aper"),
        *("aperture_sum", "aperture_sum_0", "kron_flux", "segment_flux", "sum"),
    ),
    "epoch": ("ref_epoch", "epoch"),
}
PIXELS = ("x", "y")
SKY = ("ra", "dec")
MOTION = ("pmra", "pmdec")
ROLES = (*PIXELS, *SKY, *MOTION, *_OTHERS)
# hst1pass tells its columns apart by case. X and Y are corrected for CTE, and x and y are not.
# Its k counts the chips from the bottom, and says no more than y does.
_HST1PASS = {"x": "Xxi", "y": "Yyj", "ra": "rR", "dec": "dD", "mag": "mMwW", "flux": "zZ"}
_ORIGINS = {HST1PASS: 1, DAOPHOT: 1, DOLPHOT: 0.5}


def recognised(columns: Columns, given: dict[str, str]) -> dict[str, str]:
    """Return the column that plays each role, with those that the user has ``given``."""
    open_roles = set(ROLES) - given.keys()
    # Of pixels and sky, and of mag and flux, the user's choice is the one to use.
    for chosen, other in ((PIXELS, (*SKY, *MOTION)), (SKY, PIXELS), (("flux",), ("mag",))):
        if set(chosen) <= given.keys():
            open_roles -= set(other)
    if columns.table.meta.get(PROGRAM) == HST1PASS:
        present = columns.table.colnames
        found = {
            role: next((letter for letter in letters if letter in present), None)
            for role, letters in _HST1PASS.items()
            if role in open_roles
        }
    else:
        usual = _usual_names(columns)
        found = {role: columns.first(usual[role]) for role in open_roles & usual.keys()}
    return {role: name for role, name in found.items() if name} | given


def _usual_names(columns: Columns) -> dict[str, tuple[str, ...]]:
    names: dict[str, tuple[str, ...]] = dict(_OTHERS)
    # In CSV, astropy splits a SkyCoord into NAME.ra and NAME.dec.
    stems = [name.lower()[:-3] for name in columns.table.colnames if name.endswith(".ra")]
    sky = (*_SKY, *((f"{stem}.ra", f"{stem}.dec") for stem in stems))
    for roles, pairs in ((PIXELS, _PIXELS), (SKY, sky)):
        for role, name in zip(roles, columns.first_pair(pairs) or (), strict=False):
            names[role] = (name,)
    for role, patterns in _MOTIONS.items():
        names[role] = tuple(name for p in patterns for name in columns.matching(p + _MAS_A_YEAR))
    return names


def usual_origin(columns: Columns, x_name: str) -> float:
    """Return the x and y of the first pixel's centre, in the program that wrote a list."""
    is_sextractors = x_name.lower() in (x for x, _ in _SEXTRACTOR_PIXELS)
    return _ORIGINS.get(columns.table.meta.get(PROGRAM), 1 if is_sextractors else 0)


def sky_coordinates(columns: Columns) -> SkyCoord | None:
    """Return a table's `~astropy.coordinates.SkyCoord` column; of several, the centroid."""
    found = {name: each for name, each in columns.usable.items() if isinstance(each, SkyCoord)}
    return found.get("sky_centroid", next(iter(found.values()), None))
