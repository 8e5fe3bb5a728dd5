"""The transfers of a CCD that is read from both ends of its columns."""

import matplotlib.pyplot as plt
import numpy as np

from acscte import Readout

readouts = [Readout(section="[*, 1:512]"), Readout(section="[*, 513:1024]", register="top")]
figure, panels = plt.subplots(1, 2, figsize=(7, 2.7), sharey=True)
for panel, direction in zip(panels, ("parallel", "serial"), strict=True):
    counts = np.fmax(*(each.transfers((1024, 1024), direction) for each in readouts))
    figure.colorbar(panel.imshow(counts, cmap="cividis"), label=f"{direction} transfers")
    panel.set_xlabel("column (pixels)")
panels[0].set_ylabel("row (pixels)")
