"""The test of noise amplification (section 5.1)."""

from typing import Unpack

import numpy as np
from astropy import units as u
from astropy.stats import mad_std
from matplotlib.figure import Figure
from scipy.ndimage import maximum_filter, uniform_filter

from .._core.errors import CannotJudgeError
from .._core.options import METHODS
from .._core.types import Floats, Mask
from ..batch import ExposureOptions, uncorrected
from ..engine import pixel_noise, sky_of
from ..io import Images
from ..observation import Observation, observe
from ..report import new_figure
from ._result import FAIL, PASS, REPORTED, ValidationTable, finished

# The mitigation in use may leave the sky this much noisier than a CCD without traps.
_HARMLESS_GROWTH = 0.1
_FEWEST_PIXELS = 1000


def validate_noise(exposure: Images, **options: Unpack[ExposureOptions]) -> ValidationTable:
    """Compare the noise that each mitigation adds to the sky.

    See Fig. 22 of the paper.

    Parameters
    ----------
    exposure : path-like, `acscte.Exposure`, `~astropy.nddata.CCDData` or dict
        An uncorrected exposure. Amplification is worst on a low sky.
    **options
        As for `validate_short_deep`. The verdict is on their ``noise_mitigation``.

    Returns
    -------
    `ValidationTable`
        For each ``noise_mitigation``, the ``scatter`` of a sky pixel about the mean of its
        eight neighbours, in the far quarter of the rows, its ``growth``, and its ``excess``
        over that of a CCD without traps, which may be 10%.

    Examples
    --------
    >>> from acscte.simulation import simulate_exposure
    >>> from acscte.validation import validate_noise
    >>> table = validate_noise(simulate_exposure(columns=32, sky=3).exposure)
    >>> table["noise_mitigation"].tolist()
    ['uncorrected', 'adaptive', 'paper', 'calacs', 'none']
    """
    chosen = observe(exposure, "the exposure", options)
    chips, rest = uncorrected(exposure, options, any_kind=True)
    in_use = chosen.first.header["CTEPNOIS"]
    sky = _far_sky(chosen)
    residuals = {"uncorrected": _residuals(chosen, "before", sky)}
    if len(residuals["uncorrected"]) < _FEWEST_PIXELS or not mad_std(residuals["uncorrected"]):
        raise CannotJudgeError(
            f"{chosen.name} has too little noisy, empty sky. Use a sparser field."
        )
    for name in METHODS["noise_mitigation"]:
        if name == "unbiased" != in_use:  # It is noisier by design, and slow at first.
            continue
        version = (
            chosen if name == in_use else observe(chips, "", rest | {"noise_mitigation": name})
        )
        residuals[name] = _residuals(version, "after", sky)
    scatter = {name: values.std() for name, values in residuals.items()}
    growth = {name: value / scatter["uncorrected"] - 1 for name, value in scatter.items()}
    # Traps smooth the sky's shot noise, and a right correction gives that back.
    ideal = max(scatter["uncorrected"], _trap_free_scatter(chosen))
    excess = {name: value / ideal - 1 for name, value in scatter.items()}
    verdict = PASS if excess[in_use] <= _HARMLESS_GROWTH else FAIL
    return finished(
        [
            {
                "noise_mitigation": name,
                "scatter": scatter[name] * u.electron,
                "growth": growth[name],
                "excess": excess[name],
                "verdict": verdict if name == in_use else REPORTED,
            }
            for name in residuals
        ],
        lambda: _plot(residuals),
        verdict=verdict,
        reason=f"With the mitigation {in_use}, the sky's noise grows by {growth[in_use]:.0%}, to "
        f"{excess[in_use]:+.0%} of that of a CCD without traps. The limit is "
        f"+{_HARMLESS_GROWTH:.0%}.",
        test="noise",
        title="Noise on the sky (Anderson & Bedin's Fig. 22)",
        method="The scatter is of each sky pixel about the mean of its eight neighbours, in the "
        "far quarter of the rows. Its excess is over the read noise and the sky's shot noise, or "
        "over the uncorrected scatter if that is larger.",
        inputs=[chosen.describe()],
    )


def _trap_free_scatter(observation: Observation) -> float:
    variances = [
        (readout.read_noise or 0) ** 2 + max(chip.sky, 0)
        for chip in observation.chips.values()
        for readout in chip.frame.readouts
    ]
    return float(np.sqrt(np.mean(variances) * 9 / 8))


def _far_sky(observation: Observation) -> dict[int, Mask]:
    """Return where each chip has empty sky far from the register."""
    masks = {}
    for number, chip in observation.chips.items():
        image = np.nan_to_num(chip.before)
        transfers = np.fmax.reduce([each.transfers(image.shape) for each in chip.frame.readouts])
        is_source = chip.is_bad | (
            image - sky_of(image, chip.settings.threads) > 5 * pixel_noise(image)
        )
        masks[number] = (transfers >= np.nanpercentile(transfers, 75)) & ~maximum_filter(
            is_source, 7, mode="constant", cval=1
        )
    return masks


def _residuals(observation: Observation, when: str, sky: dict[int, Mask]) -> Floats:
    images = {
        n: np.nan_to_num(getattr(chip, when).astype(float), posinf=0, neginf=0)
        for n, chip in observation.chips.items()
    }
    return np.concatenate(
        [((image - uniform_filter(image, 3)) * 9 / 8)[sky[n]] for n, image in images.items()]
    )


def _plot(residuals: dict[str, Floats]) -> Figure:
    figure, ((panel,),) = new_figure(1, 1, panel=(6, 3))
    edges = np.linspace(-6, 6, 61) * residuals["uncorrected"].std()
    for name, values in residuals.items():
        style = {"color": "0.8"} if name == "uncorrected" else {"histtype": "step"}
        panel.hist(values, edges, label=name, **style)
    panel.set(xlabel="pixel minus the mean of its neighbours (electrons)", ylabel="pixels")
    panel.legend(fontsize=8)
    return figure
