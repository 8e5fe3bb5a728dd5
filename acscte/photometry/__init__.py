"""Photometry through the forward model, artificial sources, and predicted losses."""

from ._chip_fit import fit_chip
from ._fit_stars import fit_stars
from ._inject import inject_sources
from ._losses import predict_losses
from ._scene import read_scenes

__all__ = ["fit_stars", "inject_sources", "predict_losses"]
