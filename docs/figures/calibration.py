"""A model that is fitted to three simulated darks, against the traps that were put in."""

import matplotlib.pyplot as plt
import numpy as np

from acscte import TrapModel
from acscte.calibration import calibrate
from acscte.simulation import simulate_exposure

options = {"dark": True, "columns": 96, "exposure_time": 1000, "serial": False}
result = calibrate([simulate_exposure(seed=n, **options).exposure for n in range(3)])
result.write_report("calibration-report", overwrite=True)
charge = np.geomspace(100, 30000, 12)
figure, panel = plt.subplots(figsize=(6, 3))
for name, model, style in (("put in", TrapModel.read("wfc"), "-"), ("fitted", result.model, "o")):
    panel.loglog(charge, model.traps("parallel", "A").cumulative_traps(charge), style, label=name)
panel.set(xlabel="charge in a pixel (electrons)", ylabel="loss in 2048 transfers (electrons)")
panel.set_title("Three simulated darks of 2009", fontsize=10)
panel.legend()
