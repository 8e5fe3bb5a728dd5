"""A slow, literal transcription of section 3.4: one trap for each DN of 2 electrons."""

import numpy as np

TABLE_2_CHARGE = [1, 3, 10, 30, 100, 300, 1000, 3000, 10000, 30000, 100000]
TABLE_2_DENSITY = [0.8, 0.8, 0.8, 0.5, 0.28, 0.175, 0.088, 0.054, 0.038, 0.0115, 0.006]
TABLE_3 = {
    1: (0.3417, 0.2061),
    2: (0.1709, 0.0942),
    3: (0.1156, 0.0718),
    5: (0.0603, 0.0495),
    8: (0.0352, 0.0330),
    12: (0.0101, 0.0224),
    16: (0, 0.0165),
    20: (0, 0.0118),
    25: (0, 0.0082),
    30: (0, 0.0059),
    40: (0, 0.0029),
    50: (0, 0.0018),
    60: (0, 0.0012),
    70: (0, 0),
    100: (0, 0),
}


def read_out(column, first_row=1, scale=1.0):
    """Return a column of DN as it reaches the register."""
    q = np.arange(1, int(1.2 * max(column)) + 50)
    phi = np.interp(np.log(q), np.log(TABLE_2_CHARGE), TABLE_2_DENSITY)
    low, high = (
        np.interp(np.arange(1, 101), list(TABLE_3), shares)
        for shares in zip(*TABLE_3.values(), strict=True)
    )
    blend = np.clip(np.log10(q / 10), 0, 1)[:, None]
    psi = (1 - blend) * low / low.sum() + blend * high / high.sum()
    released_so_far = psi.cumsum(axis=1)
    n = np.full(len(q), 100)
    out = []
    for j, packet in enumerate(column, first_row):
        weight = scale * j / 2048
        packet = packet + weight * np.sum(phi * psi[q - 1, n - 1])  # Equation 2.
        reached = q - 0.5 <= packet
        empty = released_so_far[q - 1, n - 1]
        out.append(packet - weight * np.sum((phi * empty)[reached]))  # Equation 1.
        n = np.where(reached, 1, np.minimum(n + 1, 100))
    return np.array(out)


def invert(column, first_row=1):
    """Section 3.6."""
    estimate = np.array(column, dtype=float)
    for _ in range(5):
        estimate += column - read_out(estimate, first_row)
    return estimate


def read_noise_part(image):
    """Equation 4, in DN."""
    padded = np.pad(image, ((1, 1), (0, 0)), mode="edge")
    delta = image - (padded[:-2] + padded[1:-1] + padded[2:]) / 3
    cases = [delta < -10, delta < -5, delta < 5, delta < 10]
    return np.select(cases, [0, -10 - delta, delta, 10 - delta], 0)
