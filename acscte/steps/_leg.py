"""One amplifier's charge along one direction: from the options to the engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import engine
from .._checks import MAX_PASSES
from .._errors import AcscteError, ConvergenceWarning, warn
from ..detector import Readout, wfc
from ..models import Traps
from ._frame import Frame
from ._options import Options

# An inversion has converged if its last step is under this share of the correction.
_LAST_STEP_SHARE = 0.1


@dataclass
class Leg:
    """A leg of the charge's way to the amplifier: "parallel" or "serial"."""

    readout: Readout
    direction: str
    traps: Traps
    transfer: engine.Transfer
    sweeps_once: bool
    converged: bool = True

    @classmethod
    def plan(
        cls, image: engine.Image, frame: Frame, readout: Readout, direction: str, options: Options
    ) -> "Leg":
        """Prepare the transfer of ``image``, which runs toward its row 0."""
        asked = {"passes": options.passes, "iterations": options.iterations}
        changes: dict[str, int | None] = {
            **options.overrides,
            **{name: value for name, value in asked.items() if value},
        }
        if not options.column_scale:
            changes["column_scale"] = None
        traps = options.model.traps(direction, readout.name)
        # On a smoothed image, one backward sweep is as good as the smoothing allows.
        sweeps_once = (
            traps.scheme == "midpoint"
            and options.noise_mitigation == "adaptive"
            and bool(readout.read_noise)
            and not options.damping
            and changes.setdefault("iterations", 1) == 1
        )
        traps = traps.replace(**changes) if changes else traps
        rows_skipped, columns_skipped = readout._offsets(direction)
        reach = columns_skipped + image.shape[1]
        if traps.column_scale is not None and reach > traps.column_scale.shape[1]:
            if direction == "parallel":
                raise AcscteError(
                    f"The model scales {traps.column_scale.shape[1]} columns, and the "
                    f"image reaches column {reach}. Use another model, or pass "
                    "column_scale=False (--no-column-scale)."
                )
            # Overscan rows have no scale of their own.
            beyond = ((0, 0), (0, reach - traps.column_scale.shape[1]))
            traps = traps.replace(column_scale=np.pad(traps.column_scale, beyond, "edge"))
        transfer = engine.plan_transfer(
            image,
            traps,
            date=frame.date,
            strength=options.strength,
            rows_skipped=rows_skipped,
            columns_skipped=columns_skipped,
        )
        return cls(readout, direction, traps, transfer, sweeps_once)

    def trail(self, image: engine.Image, options: Options) -> engine.Image:
        """Return what the readout adds to ``image``."""
        change = _zeros_like(image)
        engine.forward(image, self.transfer, change, options.threads)
        return change

    def method(self, options: Options) -> engine.Method:
        """Return how this leg is to be corrected."""
        return engine.Method(
            iterations=self.traps.iterations,
            noise_mitigation=options.noise_mitigation,
            read_noise=self.readout.read_noise or 0.0,
            damping=bool(options.damping),
            readout_cosmic_rays=options.readout_cosmic_rays_in(self.direction),
            over_subtraction=options.model.meta.get("pctetab", {}).get("PCTETRSH", -10.0),
            threads=options.threads,
        )

    def correct(self, image: engine.Image, options: Options, gaps: Any) -> engine.Image:
        """Return the correction of ``image``, which may have stand-ins at ``gaps``."""
        change = _zeros_like(image)
        method, unlit = self.method(options), gaps
        exposed = wfc.ROWS - self.readout.parallel_offset
        if options.readout is None and method.readout_cosmic_rays == "fit" and len(image) > exposed:
            is_overscan = (np.arange(len(image)) >= exposed)[:, None]
            unlit = is_overscan if gaps is None else gaps | is_overscan
        progress = engine.correct(image, self.transfer, method, change, unlit)
        if not np.isfinite(progress.correction):
            raise AcscteError("The inversion diverged. Use more passes, or a lower strength.")
        settled = progress.last_step <= _LAST_STEP_SHARE * progress.correction
        self.converged = settled or self.sweeps_once or not self.transfer.scale
        return change

    def added_variance(
        self, image: engine.Image, change: engine.Image, options: Options
    ) -> engine.Image:
        """Return what the readout and its correction add to the variance of ``image``."""
        if self.direction == "serial":  # Too weak to amplify: only the traps' shot noise.
            return np.abs(change)
        weights = engine.WEIGHTS[options.uncertainty_method][options.noise_mitigation]
        return engine.added_variance(image, change, self.transfer, self.method(options), weights)


def _zeros_like(image: engine.Image) -> engine.Image:
    is_transposed = abs(image.strides[0]) < abs(image.strides[1])
    return np.zeros(image.shape, np.float32, "F" if is_transposed else "C")


def warn_of_doubts(legs: list[Leg], options: Options) -> None:
    """Warn, once, where a pass is too heavy or else an inversion has not converged."""
    heaviest = max(legs, key=lambda leg: leg.transfer.peak_loss)
    if (loss := heaviest.transfer.peak_loss) > 1:
        needed = int(np.ceil(4 * loss * heaviest.transfer.passes))
        other = "model='wfc', or " if options.model.name == "ab2010" else ""
        cure = f"Use {other}more passes, such as passes={needed} (--passes)"
        if needed > MAX_PASSES:
            cure = "Check the date and the strength"
        warn(
            f"With {options.model.name!r} at this date and strength, one pass takes {loss:.2f} "
            f"times the charge that a small packet holds, so faint pixels are wrong. {cure}."
        )
    elif unsettled := [leg for leg in legs if not leg.converged]:
        warn(
            f"The {unsettled[0].direction} inversion has not converged in "
            f"{unsettled[0].traps.iterations} iteration(s): the last changed the "
            f"correction by over {_LAST_STEP_SHARE:.0%}. Use more iterations "
            "(--iterations) or more passes (--passes).",
            ConvergenceWarning,
        )
