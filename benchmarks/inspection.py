"""Measuring the strength of a full frame, and inspecting it."""

from acscte import add_cte, correct_cte, measure_strength
from acscte.simulation import simulate_exposure

from .measure import COMMAND, median_times


def run(bench):
    for year in (2012, 2025):
        # The engine trails a full frame far sooner than single traps do.
        options = {"exposure_time": 500, "sky": 50, "pipeline": True}
        exposure = simulate_exposure(date=f"{year}-06-01", strength=0, **options).exposure
        exposure.chips = {n: add_cte(ccd, strength=1.1) for n, ccd in exposure.chips.items()}
        exposure.write(source := bench.folder / f"inspect{year}_flt.fits")
        measuring, correcting = median_times(
            lambda exposure=exposure: measure_strength(exposure),
            lambda exposure=exposure: [correct_cte(ccd) for ccd in exposure.chips.values()],
            repeats=3,
        )
        bench.report(f"{year}: measure_strength", measuring, "s")
        bench.report("against correct_cte", measuring / correcting, at_most=1)
        flags = [source, "--overwrite", "-o", bench.folder / "inspected"]
        commands = [*COMMAND, "correct", *flags], [*COMMAND, "inspect", *flags, "--strength=auto"]
        (correct, inspect), (_, memory) = bench.in_turns([(each, {}) for each in commands], 3)
        bench.report(f"{year}: acscte inspect", inspect, "s")
        bench.report("against acscte correct", inspect / correct, at_most=3)
        bench.report("peak memory", memory, "MB")
