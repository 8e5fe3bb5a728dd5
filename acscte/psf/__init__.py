"""Point-spread functions: those of users, the built-in one, and drawing stars. Private."""

from ._built_in import built_in_psf, round_psf
from ._checks import Psf, checked_psf
from ._libraries import library_origin
from ._map import PsfMap
from ._table import OFFSETS, RADIUS, STEPS, PsfTable
