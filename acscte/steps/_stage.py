"""One amplifier's charge along one direction: from the options to the engine."""

from dataclasses import dataclass

import numpy as np

from .. import engine
from .._core.checks import MAX_PASSES
from .._core.errors import AcscteError, ConvergenceWarning, warn
from .._core.types import Floats, Mask
from ..detector import Frame, Readout, offsets_of
from ..models import LEAST_FILTERED, Traps, passes_needed
from ._settings import Settings

# An inversion has converged if its last step is under this fraction of the correction.
_LAST_STEP_FRACTION = 0.1
# A mean of darks is filtered for this part of the read noise. It then comes out like the mean of
# the darks corrected one by one, whose shot noise makes the filter keep more detail.
_DARK_NOISE = 0.75


@dataclass
class TransferStage:
    """The "parallel" or the "serial" transfer of one amplifier's charge."""

    readout: Readout
    direction: str
    traps: Traps
    transfer: engine.Transfer
    sweeps_once: bool
    #: The rows from which on there is only overscan, if the chip is known.
    exposed_rows: int | None
    date: float | None
    noise_mitigation: str
    converged: bool = True
    #: True for a post-flashed dark, whose passes allow for that.
    has_no_small_packets: bool = False
    #: What "unbiased" has left of the bias.
    remainder: engine.Remainder | None = None

    @classmethod
    def plan(
        cls, image: engine.Image, frame: Frame, readout: Readout, direction: str, settings: Settings
    ) -> "TransferStage":
        """Prepare the transfer of ``image``, which runs toward its row 0."""
        asked = {"passes": settings.options["passes"], "iterations": settings.options["iterations"]}
        changes: dict[str, int | None] = {
            **settings.overrides,
            **{name: value for name, value in asked.items() if value},
        }
        if not settings.options["column_scale"]:
            changes["column_scale"] = None
        traps = settings.model.traps(direction, readout.name)
        # On a smoothed image, one backward sweep is as good as the smoothing allows.
        is_adaptive_model = settings.model.noise_mitigation in ("adaptive", "unbiased")
        is_table_of_traps = traps.scheme == "calacs" and is_adaptive_model
        sweeps_once = (
            (traps.scheme == "midpoint" or is_table_of_traps)
            and settings.noise_filter == "adaptive"
            and bool(readout.read_noise)
            and not settings.damping
            and changes.setdefault("iterations", 1) == 1
        )
        is_free = traps.scheme == "midpoint" and not traps.passes and "passes" not in changes
        if is_flashed := bool(is_free and settings.dark_level):
            # A post-flash keeps the densest traps full, so fewer passes are as good.
            scale = settings.strength * (traps.time_law.scale(frame.date) if traps.time_law else 1)
            changes["passes"] = passes_needed(traps, scale, (settings.dark_level or 0) / 2)
        traps = traps.replace(**changes) if changes else traps
        rows_skipped, columns_skipped = offsets_of(readout, direction)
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
            strength=settings.strength,
            rows_skipped=rows_skipped,
            columns_skipped=columns_skipped,
        )
        exposed = frame.layout.rows - readout.parallel_offset if frame.layout else None
        return cls(
            readout,
            direction,
            traps,
            transfer,
            sweeps_once,
            exposed,
            frame.date,
            settings.noise_mitigation_in(direction),
            has_no_small_packets=is_flashed,
        )

    def trail(self, image: engine.Image, settings: Settings) -> engine.Image:
        """Return what the readout adds to ``image``."""
        change = np.empty_like(image, np.float32)
        engine.forward(image, self.transfer, change, settings.threads)
        return change

    def method(self, settings: Settings) -> engine.Method:
        """Return how this stage is to be corrected."""
        noise = self.readout.read_noise or 0.0
        if noise and settings.noise_filter == "adaptive":
            noise = max(noise, settings.model.meta.get(LEAST_FILTERED, 0.0))
        if settings.dark_level is not None and settings.noise_filter == "adaptive":
            noise *= _DARK_NOISE
        return engine.Method(
            iterations=self.traps.iterations,
            noise_mitigation=settings.noise_filter,
            read_noise=noise,
            damping=settings.damping,
            readout_cosmic_rays=settings.readout_cosmic_rays_in(self.direction),
            over_subtraction=settings.model.meta.get("pctetab", {}).get("PCTETRSH", -10.0),
            threads=settings.threads,
        )

    def correct(
        self, image: engine.Image, settings: Settings, gaps: Mask | None, dark: Floats | None = None
    ) -> engine.Image:
        """Return the correction of ``image``, which may have stand-ins at ``gaps``.

        Hot pixels in a known ``dark`` are not taken for readout cosmic rays.
        """
        change = np.empty_like(image, np.float32)
        method = self.method(settings)
        excluded = gaps
        exposed = self.exposed_rows
        if exposed is not None and method.readout_cosmic_rays == "fit" and len(image) > exposed:
            is_overscan = (np.arange(len(image)) >= exposed)[:, None]
            excluded = is_overscan if gaps is None else gaps | is_overscan
        progress = engine.correct(image, self.transfer, method, change, excluded, dark)
        if not np.isfinite(progress.correction + change[-1].sum()):
            raise AcscteError("The inversion diverged. Use more passes, or a lower strength.")
        settled = progress.last_step <= _LAST_STEP_FRACTION * progress.correction
        self.converged = settled or self.sweeps_once or not self.transfer.scale
        if self.noise_mitigation == "unbiased" and self.readout.read_noise and self.transfer.scale:
            # The overscan has no sky.
            self.remainder = engine.remove_bias(
                image[:exposed],
                change[:exposed],
                self.transfer,
                method,
                traps=self.traps,
                date=self.date,
                read_noise=self.readout.read_noise,
            )
        return change

    def added_variance(
        self, charge: engine.Image, change: engine.Image, settings: Settings, rows: slice
    ) -> engine.Image:
        """Return what this stage adds to the variance of some rows, counted from the register."""
        if self.direction == "serial":  # Too weak to amplify: only the traps' shot noise.
            return np.abs(change[rows])
        weights = engine.WEIGHTS[settings.uncertainty_method][self.noise_mitigation]
        return engine.added_variance(
            charge, change, rows, self.transfer, self.method(settings), weights
        )


def warn_of_inversion(stages: list[TransferStage], settings: Settings) -> None:
    """Warn, once, where a pass is too heavy or else an inversion has not converged."""
    heaviest = max(stages, key=lambda stage: stage.transfer.peak_loss)
    if (loss := heaviest.transfer.peak_loss) > 1 and not heaviest.has_no_small_packets:
        needed = int(np.ceil(4 * loss * heaviest.transfer.passes))
        other = "model='wfc', or " if settings.model.name == "ab2010" else ""
        cure = f"Use {other}more passes, such as passes={needed} (--passes)"
        if needed > MAX_PASSES:
            cure = "Check the date and the strength"
        warn(
            f"With {settings.model.name!r} at this date and strength, one pass takes {loss:.2f} "
            f"times the charge that a small packet holds, so faint pixels are wrong. {cure}."
        )
    elif unsettled := [stage for stage in stages if not stage.converged]:
        warn(
            f"The {unsettled[0].direction} inversion has not converged in "
            f"{unsettled[0].traps.iterations} iteration(s): the last changed the "
            f"correction by over {_LAST_STEP_FRACTION:.0%}. Use more iterations (--iterations).",
            ConvergenceWarning,
        )
