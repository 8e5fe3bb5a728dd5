"""From files to chips, and to output files. The public names are those in `acscte`."""

from ._described import Described, each_described
from ._files import correct_files
from ._joint_strength import disagreement, joint_strength, measure_strength, with_shared_strength
from ._options import ExposureOptions
from ._preparation import uncorrected, without_bias
