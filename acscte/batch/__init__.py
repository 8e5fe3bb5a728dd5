"""From files to chips, and to output files. The public names are those in `acscte`."""

from ._files import correct_files
from ._preparation import uncorrected, without_bias
from ._strength import (
    Described,
    disagreement,
    each_described,
    joint_strength,
    measure_strength,
    with_shared_strength,
)
