"""Trap models and their files. The public names are those in `acscte`."""

from ._contents import DIRECTIONS, LEAST_FILTERED, labelled_traps
from ._dates import (
    has_eras,
    in_era,
    is_too_early,
    refuse_early_date,
    under_test,
    warn_of_unmeasured_date,
    warn_of_untested_model,
)
from ._model import ModelLike, TrapModel, load_model, with_parallel
from ._pctetab_cards import named_pctetab, pctetab_overrides
from ._pctetab_layout import BY_ACSCTE
from ._time_law import TimeLaw
from ._traps import (
    Traps,
    column_scale_weights,
    held_fraction,
    passes_needed,
    peak_density,
    traps_by_profile,
)
from ._uncertainty import loss_uncertainty, uncertainty_note
