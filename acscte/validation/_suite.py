"""The paper's observations, simulated for 2009 and 2025, through every test."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, Unpack

import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure

from .._core import checks
from .._core.errors import CannotJudgeError
from ..observation import observe
from ..report import Section, new_figure
from ..simulation import Simulation, make_field, simulate_exposure
from ..steps import Options, checked_options
from . import _truth as truth
from ._galaxies.biases import biases_table
from ._galaxies.simulated import Scene, simulated_trial
from ._noise import validate_noise
from ._pair import Pair, Reference
from ._result import (
    FAIL,
    FAINTEST_JUDGED,
    INCONCLUSIVE,
    PASS,
    REMAINING,
    REPORTED,
    UNJUDGED,
    ValidationTable,
    drawn_by,
    section_of,
)
from ._shape import shape_of
from ._stars import short_deep_of, validate_offset
from ._trails import validate_trails

PAPER_DATE = "2009-10-01"
TODAY = "2025-01-01"
# Seconds and sky. In 2025 one needs 20 e- of sky, as post-flash gives.
_SHORTS = {PAPER_DATE: [(10, 2), (100, 15)], TODAY: [(10, 2), (100, 15), (100, 20)]}
_DEEP_SECONDS = 1200
_DEEP_SKY = 100
_OFFSET_SECONDS = 30
_OFFSET_SKY = {PAPER_DATE: 4, TODAY: 20}
_LOWEST_SKY_TODAY = 20
_CHIP_STEP = 2098
_GALAXY_COLUMNS = 512


def validate_suite(
    *, quick: bool = False, seed: int = 0, progress: bool = False, **options: Unpack[Options]
) -> ValidationTable:
    """Simulate the paper's observations for 2009 and 2025, and run every test on them.

    The simulation reads out single traps with the density and profiles of "wfc". So
    the suite tests the correction, and not whether that model fits the real detector.

    Parameters
    ----------
    quick : bool, optional
        Use a narrow field, and leave out the comparisons with the truth, such as that of galaxies.
    seed : int, optional
        Decides the whole simulation.
    progress : bool, optional
        Name each test on standard error as it ends.
    **options
        Those of `acscte.correct_cte`. They change the correction, not the simulation.

    Returns
    -------
    `ValidationTable`
        Each ``test`` and its ``verdict``. Its report holds all of them.

    Examples
    --------
    >>> from acscte.validation import validate_suite
    >>> validate_suite(quick=True).write_report("suite-report").name  # doctest: +SKIP
    'report.html'
    """
    checked_options(options)
    columns = 192 if checks.switch("quick", quick) else 1536
    first_seed = 1000 * checks.whole_number("seed", seed, 0)
    seeds = iter(range(first_seed, first_seed + 1000))

    def simulate(field: QTable | None, **settings: Any) -> Simulation:
        settings = {"columns": columns, "threads": options.get("threads"), **settings}
        settings.setdefault("pipeline", not settings.get("dark"))
        return simulate_exposure(field, **settings, seed=next(seeds), detector_seed=seed)

    sections = []
    for section in _sections(simulate, columns, seed, quick, options):
        sections.append(section)
        if progress:
            print(f"{section.title}: {section.verdict}", file=sys.stderr, flush=True)
    verdicts = [section.verdict for section in sections]
    judged = len(verdicts) - verdicts.count(REPORTED)
    chosen = ", ".join(f"{name}={value}" for name, value in options.items())
    table = ValidationTable({"test": [section.title for section in sections], "verdict": verdicts})
    table.meta.update(
        verdict=next((each for each in (FAIL, INCONCLUSIVE, UNJUDGED) if each in verdicts), PASS),
        reason=f"{verdicts.count(PASS)} of the {judged} judged tests pass.",
        test="suite",
        title="The whole suite",
        method="The figure has the fraction of each stellar trend that remains, in every judged "
        f"short-deep and offset test. The band is the limit of {REMAINING:.0%}.",
        inputs=[
            f"Everything here is simulated: {columns} columns of both ACS/WFC chips, with a "
            "cluster's stars, galaxies, warm pixels, cosmic rays and noise, seed "
            f"{seed}. The FLTs have had a trailed superdark subtracted, and are flat-fielded. "
            "Single traps at random rows capture and release whole electrons, by code "
            "that shares nothing with the correction. They have the density and profiles of the "
            "model wfc, so this tests the correction and not how well wfc fits the real detector.",
            f"The correction ran with {chosen or 'its defaults'}. In 2025, skies under "
            f"{_LOWEST_SKY_TODAY} e- are reported but not judged.",
        ],
    )
    return drawn_by(partial(_plot, sections), table, *sections)


def _plot(sections: list[Section]) -> Figure:
    figure, (panels,) = new_figure(1, 2, panel=(4.2, 2.8), sharey=True)
    for panel, year in zip(panels, (PAPER_DATE[:4], TODAY[:4]), strict=True):
        panel.fill_between((FAINTEST_JUDGED, 6e4), -REMAINING, REMAINING, color="0.88")
        panel.axhline(0, color="0.6", linewidth=0.8)
        tables = [
            section.table
            for section in sections
            if section.name.startswith((f"short-deep-{year}", f"offset-{year}"))
            and section.table is not None
            and section.verdict != REPORTED
        ]
        for quantity, style in (("magnitude", "o"), ("y (pixels)", "x")):
            rows = [row for table in tables for row in table if row["quantity"] == quantity]
            flux = [r["flux"].value for r in rows]
            remaining = [r["remaining"] for r in rows]
            errors = [r["after_error"] / abs(r["before"]) for r in rows]
            panel.errorbar(flux, remaining, errors, fmt=style, markersize=4, label=quantity)
        panel.set(title=year, xscale="log", xlabel="flux (electrons)")
    panels[0].set_ylabel("fraction of the trend that remains")
    panels[0].legend(fontsize=8)
    return figure


def _sections(
    simulate: truth.Simulate, columns: int, seed: int, quick: bool, options: Options
) -> Iterator[Section]:
    # None of these saturates in the deep exposure.
    field = make_field(
        columns=columns, stars=columns * 5, galaxies=columns // 2, rates=(2, 270), seed=seed
    )
    bright = make_field(columns=columns, stars=columns * 5, rates=(5, 1500), seed=seed + 1)
    for date, shorts in _SHORTS.items():
        year = date[:4]
        simulated = simulate(field, date=date, exposure_time=_DEEP_SECONDS, sky=_DEEP_SKY)
        deep = simulated.exposure
        reference = Reference(observe(deep, "the deep exposure", options), None, None)
        for seconds, sky in shorts:
            short = simulate(field, date=date, exposure_time=seconds, sky=sky).exposure
            pair = Pair(reference, observe(short, "the short exposure", options))
            is_judged = date == PAPER_DATE or sky >= _LOWEST_SKY_TODAY
            yield _ran(
                partial(short_deep_of, pair),
                f"{year}-{seconds}s-sky{sky}",
                f"{year}, {seconds} s, sky {sky} e-",
                is_judged,
            )
        if not quick:
            observed = (
                replace(each, fits_forward=True) for each in (reference.observation, pair.other)
            )
            forward = Pair(Reference(next(observed), None, None), next(observed))
            subtitle = f"{year}, {seconds} s, sky {sky} e-, by fit_stars"
            yield _ran(partial(short_deep_of, forward), f"forward-{year}", subtitle)
        yield _ran(partial(shape_of, pair), year, f"{year}, {seconds} s, sky {sky} e-")
        yield _ran(partial(validate_noise, short, **options), year, f"{year}, sky {sky} e-")
        settings = {"date": date, "exposure_time": _OFFSET_SECONDS, "sky": _OFFSET_SKY[date]}
        frames = (simulate(bright, offset=(0, y), **settings).exposure for y in (0, _CHIP_STEP))
        yield _ran(
            partial(validate_offset, *frames, **options), year, f"{year}, sky {settings['sky']} e-"
        )
        dark = (
            simulate(None, dark=True, date=date, exposure_time=1000).exposure
            if date == PAPER_DATE
            else None
        )
        with TemporaryDirectory() as folder:  # The warm pixels of an FLT are in its DARKFILE.
            simulated.write_references(folder)
            with_files: Options = {**options, "references": folder}
            frames_with_trails = [dark, deep] if dark else [deep]
            yield _ran(partial(validate_trails, frames_with_trails, **with_files), year, year)
    if not quick:
        yield _galaxies(Scene(TODAY, _LOWEST_SKY_TODAY, _GALAXY_COLUMNS, seed), options)
        yield from _against_truth(partial(simulate, columns=512), 512, options)


def _galaxies(scene: Scene, options: Options) -> Section:
    """Show the default noise mitigation, and judge the one that is made for faint galaxies."""
    default = options.copy()
    default.pop("noise_mitigation", None)
    unbiased: Options = {**options, "noise_mitigation": "unbiased"}
    trial = simulated_trial(scene, {"default": default, "unbiased": unbiased})
    year = TODAY[:4]
    return _ran(partial(biases_table, trial), year, f"{year}, sky {scene.sky} e-")


def _ran(
    test: Callable[[], ValidationTable], suffix: str, subtitle: str, is_judged: bool = True
) -> Section:
    try:
        table = test()
    except CannotJudgeError as error:
        return Section(f"unjudged-{suffix}", subtitle, str(error), verdict=UNJUDGED)
    if not is_judged:
        table["verdict"] = table.meta["verdict"] = REPORTED
        table.meta["reason"] = "On so low a sky in 2025, the test is only reported."
    return section_of(table, f"-{suffix}", f": {subtitle}")


def _against_truth(simulate: truth.Simulate, columns: int, options: Options) -> Iterator[Section]:
    spreads = truth.error_spreads(
        simulate, columns, {PAPER_DATE: [2, 15, 100], TODAY: [20, 50, 100]}, options
    )
    values = np.array([spreads[name] for name in spreads.colnames[2:]])
    low, high = truth.HONEST
    yield Section(
        "errors",
        "Honest errors",
        "The scatter of sums of 5 x 5 and 10 x 10 pixels about the truth, over their stated "
        f"error, in the far half of the rows. It passes if all are from {low} to {high}.",
        spreads,
        verdict=PASS if ((values >= low) & (values <= high)).all() else FAIL,
    )
    yield Section(
        "noise-against-bias",
        "Noise against bias in 2025",
        "In the far quarter of the rows: the growth of the sky's rms, and the fraction by which "
        "the 5 x 5 pixels of stars of 250 and 1000 e- are off.",
        truth.noise_against_bias(simulate, columns, TODAY, [15, 50], options),
        verdict=REPORTED,
    )
    yield Section(
        "readout-cosmic-rays",
        "Readout cosmic rays in 2025",
        "The mean error of the ten pixels behind each cosmic ray that struck during readout, in "
        "the far half of the rows; and the rms error of a frame that has no cosmic rays.",
        truth.readout_cosmic_rays(simulate, columns, TODAY, [20, 100], options),
        verdict=REPORTED,
    )
