"""What the default correction does beside removing trails: to stars, and to the noise of UVIS.

python scripts/side_effects.py
"""

import numpy as np
from astropy.stats import mad_std

from acscte import correct_cte
from acscte.simulation import make_field, simulate_exposure
from acscte.sources import stamps

SECONDS = 100


def stars_taken_for_rays():
    """On frames without cosmic rays, the treatment of readout rays should change no star."""
    field = make_field(columns=1536, stars=6000, galaxies=0, rates=(10, 1000))
    for sky in (0, 3, 8, 30):
        simulated = simulate_exposure(
            field, columns=1536, date="2025-01-01", sky=sky, exposure_time=SECONDS, cosmic_rays=0
        )
        changes = []
        for number, ccd in simulated.exposure.chips.items():
            stars = simulated.truth[simulated.truth["chip"] == number]
            treated, plain = (correct_cte(ccd, readout_cosmic_rays=x).data for x in ("fit", "none"))
            change, flux = (
                np.nansum(stamps(image, stars["x"], stars["y"], 2), axis=(1, 2))
                for image in (treated - plain, plain - sky)
            )
            changes += list(change / flux)
        share = np.mean(np.abs(changes) > 0.02)
        print(f"Sky {sky} e-: {share:.2%} of {len(changes):,} stars change by over 2%.")


def noise_of_uvis():
    """Compare the far quarter of an empty frame with that of a CCD without traps."""
    settings = {"model": "uvis", "columns": 512, "date": "2020-01-01", "sky": 22}
    empty = make_field(stars=0, galaxies=0)
    trailed, perfect = (
        simulate_exposure(empty, strength=strength, **settings).exposure.chips[2]
        for strength in (1, 0)
    )
    before, after, true = (mad_std(x.data[-512:]) for x in (trailed, correct_cte(trailed), perfect))
    print(f"UVIS: the noise goes from {before:.2f} to {after:.2f} e-; without traps {true:.2f}.")


if __name__ == "__main__":
    stars_taken_for_rays()
    noise_of_uvis()
