"""The skies, depths and read noises for which weights are fitted, and the weights between them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.types import Floats
from .._tables import DENSITY_STEPS, Image, trap_tables
from .fit import Weights
from .store import Request, stored_weights
from .trial_readout import Conditions

# The nodes have skies of 0, 3, 8, 16, 29, 53, ... electrons.
_SKY_OFFSET = 4
_SKY_RATIO = 1.7
# From a sky of so many times the read noise's variance, the adaptive filter hardly acts.
_BRIGHT_SKY = 12
# The step in ln(1 + tau). Tau is the number of traps met for each electron at the sky's level.
_DEPTH_STEP = 0.4
# Without a floor, a model with few faint traps would be tried at an absurd depth.
_LEAST_DENSITY = 0.1
# Amplifiers whose read noises are in the same step of this ratio share their weights.
_NOISE_RATIO = 1.12
# More traps make the trials noisier, so each step in depth takes more copies of the sources.
_COPIES = (6, 9, 15, 21)


class WeightTable(NamedTuple):
    """The weights of each row of an image, for each of the skies that it has."""

    #: [sky, row, spread, signal, gate]
    factors: Image
    #: [sky, row, spread]
    offsets: Image
    #: [sky, row]
    faint_loss: Image
    #: The number of the first sky's node.
    first: int

    def place_of(self, sky: Floats) -> Image:
        """Return where a sky lies on the first axis."""
        place = _place_of_sky(sky) - np.float32(self.first)
        return place.clip(0, len(self.factors) - 1).astype(np.float32, copy=False)


def weight_table(
    skies: Image, depths: Floats, conditions: Conditions, threads: int | None
) -> WeightTable:
    """Return the weights for each row's lowest and highest sky, and its depth.

    The sky and the depth of the ``conditions`` are not used.
    """
    conditions = _with_rounded_noise(conditions)
    bright = int(np.ceil(_place_of_sky(_BRIGHT_SKY * conditions.method.read_noise**2)))
    lowest, highest = np.minimum(_place_of_sky(skies), bright).T
    first = int(lowest.min())
    sky_nodes = range(first, int(np.ceil(highest.max())) + 1)

    # The share of each depth's node in each row, where any pixel of that row needs it.
    shares = {}
    for sky_node in sky_nodes[: bright - first]:
        is_needed = (lowest - 1 < sky_node) & (sky_node < highest + 1)
        for depth_node, share in _depth_shares(depths, conditions, sky_node).items():
            if share[is_needed].any():
                shares[sky_node, depth_node] = share
    # The deepest take longest, so they start first.
    nodes = sorted(shares, key=lambda node: -node[1])
    fitted = stored_weights([_request(conditions, *node) for node in nodes], threads)

    parts = [np.zeros((len(sky_nodes), len(depths), *p.shape), np.float32) for p in Weights.zero()]
    for node, weights in zip(nodes, fitted, strict=True):
        for part, values in zip(parts, weights, strict=True):
            part[node[0] - first] += np.multiply.outer(shares[node], np.float32(values))
    factors, offsets, faint_loss = parts
    return WeightTable(factors, offsets, faint_loss, first)


def _with_rounded_noise(conditions: Conditions) -> Conditions:
    def rounded(noise: float) -> float:
        return _NOISE_RATIO ** round(np.log(noise) / np.log(_NOISE_RATIO))

    method = replace(conditions.method, read_noise=rounded(conditions.method.read_noise))
    return replace(conditions, method=method, read_noise=rounded(conditions.read_noise))


def _place_of_sky(sky: Floats | float) -> Floats:
    """Return a node's number, and between nodes a fraction in which the weights are straight."""
    level = 1 + np.maximum(sky, 0) / _SKY_OFFSET
    below = np.floor(np.log(level) / np.log(_SKY_RATIO))
    return below + ((1 - _SKY_RATIO**below / level) / (1 - 1 / _SKY_RATIO)).clip(0, 1)


def _sky_at(node: int) -> float:
    return _SKY_OFFSET * (_SKY_RATIO**node - 1)


def _density_at(sky: float, conditions: Conditions) -> float:
    """Return the traps per electron just above a sky. A PCTETAB may have none at its very level."""
    density = trap_tables(conditions.traps, conditions.date).density
    levels = np.array([sky, sky + 2 * np.sqrt(sky + conditions.read_noise**2)])
    low, high = np.minimum(np.sqrt(levels) * DENSITY_STEPS, len(density) - 1).astype(int)
    return max(float(density[low : high + 1].mean()), _LEAST_DENSITY)


def _depth_shares(depths: Floats, conditions: Conditions, sky_node: int) -> dict[int, Image]:
    """Return the share of each node in each row. The node at a depth of zero adds nothing."""
    tau = depths * _density_at(_sky_at(sky_node), conditions)
    # The weights grow nearly as the square of 1 + tau.
    squares = np.exp(2 * _DEPTH_STEP * np.arange(np.log1p(tau.max()) / _DEPTH_STEP + 1))
    places = np.interp((1 + tau) ** 2, squares, np.arange(len(squares)))
    nodes = range(1, len(squares))
    return {node: np.maximum(1 - np.abs(places - node), 0).astype(np.float32) for node in nodes}


def _request(conditions: Conditions, sky_node: int, depth_node: int) -> Request:
    sky = _sky_at(sky_node)
    depth = float(np.expm1(_DEPTH_STEP * depth_node)) / _density_at(sky, conditions)
    copies = _COPIES[min(depth_node, len(_COPIES)) - 1]
    return Request(replace(conditions, sky=sky, depth=depth), copies)
