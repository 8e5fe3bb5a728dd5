"""Self-contained HTML reports and their figures. Private."""

from ._figures import AFTER, BEFORE, COLOURS, OTHER, PaperFigure, new_figure, plot_trails
from ._report import Report, Section, check_folder
