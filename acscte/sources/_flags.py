"""The bits of the column ``flags``. Those under 4096 mean what they do in photutils."""

MASKED = 1
OUTSIDE = 2
NOT_POSITIVE = 4
NOT_CONVERGED = 8
UNMEASURED = 128
#: The row has an empty cell, or a value that cannot be used.
INCOMPLETE = 512
SATURATED = 4096
#: The position is that of an earlier row.
REPEATED = 8192
#: The list's position may be wrong, or that of another row's star.
DOUBTFUL = 16384
#: The model does not fit the pixels, or hits cover much of the star.
BAD_FIT = 32768
#: Narrower than a star, as cosmic rays and warm pixels are.
SHARP = 65536
#: Wider than a star, as galaxies and close pairs are.
EXTENDED = 131072
#: Far brighter than in the visit's other exposures.
OUTLIER = 262144
#: In a visit's table of stars: its fluxes differ by more than their errors allow.
VARIABLE = 524288
SHAPE_FLAGS = BAD_FIT | SHARP | EXTENDED
