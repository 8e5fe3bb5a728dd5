"""Facts of STScI's PCTETAB format that reading and writing share."""

from ._traps import Traps

GENERATION_2 = "PixelCTE 2017"
GENERATION_3 = "Par/Serial PixelCTE 2023"
#: The four extensions of a set. EXTVER 1 is parallel; then serial for A, B, C and D.
EXTENSIONS = ("QPROF", "SCLBYCOL", "RPROF", "CPROF")
SERIAL_ORDER = "ABCD"
#: SCLBYCOL lists 2048 columns for each amplifier, in this order. In the serial sets
#: they are rows, which calacs counts toward the register.
COLUMN_ORDER = "CDAB"
COLUMNS = 2048
SENSITIVITIES = ("SENS_0512", "SENS_1024", "SENS_1536", "SENS_2048")
#: The transfers at which calacs applies them, whatever their names say.
SENSITIVITY_TRANSFERS = (1, 513, 1025, 1537)
TRANSFERS = 2048
UNUSED_LEVEL = 999999
#: calacs treats serial CTE from Servicing Mission 4 on.
SERIAL_START = 54962.0
#: The serial set of a model that has none.
NO_TRAPS = Traps(charge=[1], trap_density=[0], release_profile=[1], passes=1)
#: The DESCRIP of a table that acscte wrote.
OUR_OWN = "Written by acscte; not an STScI calibration"
#: The key by which its model's meta says so.
BY_ACSCTE = "by_acscte"
