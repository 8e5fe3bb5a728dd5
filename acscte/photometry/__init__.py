"""Photometry through the forward model, artificial sources, and predicted losses."""

from ._fit_by_regions import fit_chip
from ._fit_stars import fit_stars
from ._fit_visit import fit_visit
from ._inject import inject_sources
from ._losses import predict_losses
from ._request import checked_request
from ._results import Results, Visit, residual_paths
from ._scene import read_scenes
from ._separate_fits import fit_separately

__all__ = ["Visit", "fit_stars", "fit_visit", "inject_sources", "predict_losses"]
