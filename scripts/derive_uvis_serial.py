"""Derive the serial traps of the built-in model ``uvis``.

    python scripts/derive_uvis_serial.py DATA [--write]

DATA holds uvis/uvis-serial-*.csv (J. Anderson's serial model, WFC3 ISR 2024-07).

The traps are STScI's, but for those that hold their charge for over 100 transfers: in an
exposure, earlier sources in the row keep them largely filled.
"""

import numpy as np
from joint_fit.command import parsed_arguments, write_built_in
from joint_fit.source import read_table
from joint_fit.uvis import INSTALLED
from scipy.optimize import least_squares

from acscte import TimeLaw, TrapModel, Traps

EPOCH_OF_SERIAL = 60125.0
SERIAL_NODES = np.array([10.0, 30, 100, 300, 1000, 3000, 10000, 30000, 60000])
SERIAL_TRANSFERS, LONGEST_SERIAL_LAG = 2025, 100


def rounded(values):
    return [float(f"{value:.4g}") for value in values]


def density_of(nodes, charge, cumulative):
    """Return the density at ``nodes`` whose cumulative count follows a tabulated one."""
    at = np.geomspace(nodes[0], nodes[-1], 60)
    wanted = np.exp(np.interp(np.log(at), np.log(charge), np.log(cumulative)))

    def misfit(density):
        traps = Traps(charge=nodes, trap_density=density, release_profile=[1])
        slopes = np.diff(np.log(density)) / np.diff(np.log(nodes))
        return np.r_[np.log(traps.cumulative_traps(at) / wanted), 0.03 * np.diff(slopes)]

    # The offset keeps the steps of the derivatives far from zero.
    start = np.log(np.interp(nodes, at, wanted / at) / 2) + 10
    logs = least_squares(lambda trial: misfit(np.exp(trial - 10)), start, diff_step=1e-3).x
    return np.exp(logs - 10)


def serial_traps(data):
    levels, release = (read_table(data, f"uvis/uvis-serial-{x}") for x in ("traps", "release"))
    profile = np.array(release["released"][:LONGEST_SERIAL_LAG])
    cumulative = np.cumsum(levels["weight"]) * profile.sum()
    traps = {
        name: Traps(
            charge=SERIAL_NODES,
            trap_density=rounded(
                density_of(SERIAL_NODES, levels[f"level_{name.lower()}"], cumulative)
            ),
            release_profile=profile,
            time_law=TimeLaw(dates=[INSTALLED, EPOCH_OF_SERIAL], scales=[0, 1]),
            transfers=SERIAL_TRANSFERS,
            iterations=2,
        )
        for name in "ABCD"
    }
    mean = np.mean([each.trap_density for each in traps.values()], axis=0)
    return traps | {"unnamed": traps["A"].replace(trap_density=rounded(mean))}


if __name__ == "__main__":
    arguments = parsed_arguments(__doc__)
    model = TrapModel.read("uvis").replace(serial=serial_traps(arguments.data))
    for amplifier, each in model.serial.items():
        print(f"{amplifier}: {each.trap_density}")
    if arguments.write:
        write_built_in(model)
