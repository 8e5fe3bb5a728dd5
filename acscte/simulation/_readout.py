"""The independent readout of whole images."""

import zlib
from collections.abc import Sequence

import numpy as np
from astropy.nddata import CCDData

from .._core import checks
from .._core.errors import AcscteError
from .._core.types import Array, Date, Gains
from ..detector import Readout, Readouts, describe, gain_of, offsets_of, oriented, require_image
from ..models import ModelLike, TrapModel, in_era
from ..steps import model_for, new_like, require_binning
from ._trap_readout import STRIKE, Electrons, read_out

_MOST_ELECTRONS = 1e9


def simulate_readout(
    ccd: CCDData,
    *,
    model: ModelLike | None = None,
    serial: bool | None = None,
    readout: Readouts | None = None,
    date: Date | None = None,
    gain: Gains | None = None,
    strength: float = 1.0,
    seed: int = 0,
    detector_seed: int = 0,
    threads: int | None = None,
) -> CCDData:
    """Read an image out electron by electron, through single traps at random places.

    Unlike `acscte.add_cte`, this makes no use of the engine, of passes or of mean
    charges, so it tests them. It takes only the density and profiles from the model.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        The charge on the chip. It is rounded to whole electrons.
    model, serial, readout, date, gain, strength : optional
        As for `acscte.correct_cte`.
    seed : int, optional
        Decides when each trap releases.
    detector_seed : int, optional
        Decides where the traps are.
    threads : int, optional
        The default is one for each core.

    Returns
    -------
    `~astropy.nddata.CCDData`
        The charge that reaches the amplifiers, without read noise.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.nddata import CCDData
    >>> from acscte import Readout
    >>> from acscte.simulation import simulate_readout
    >>> ccd = CCDData(np.zeros((2048, 1)), unit="electron")
    >>> ccd.data[1000] = 1000
    >>> trailed = simulate_readout(ccd, readout=Readout(), date="2009-10-01")
    >>> print(trailed.data[1000, 0] < 900, trailed.data[1001:, 0].sum() > 100)
    True True
    """
    require_image(ccd)
    model = model_for(ccd.meta, model)
    frame = describe(
        ccd, readout=readout, date=date, gain=gain, background=0, needs_date=model.needs_date
    )
    require_binning(frame, model)
    model = in_era(model, frame.date)
    data = ccd.data.astype(float)
    for each in frame.readouts:
        pixels = oriented(each, data)
        charge = np.round(pixels * gain_of(each))
        if not ((charge >= 0) & (charge < _MOST_ELECTRONS)).all():
            raise AcscteError(
                "A readout of whole electrons needs finite pixels of zero or more. Add "
                "the read noise afterwards."
            )
        pixels[:] = shift_to_amplifier(
            charge.astype(np.int32),
            each,
            model,
            model.directions(frame.date, serial),
            date=frame.date,
            strength=checks.number("strength", strength),
            seeds=(
                checks.whole_number("detector_seed", detector_seed, 0),
                checks.whole_number("seed", seed, 0),
            ),
            threads=threads,
        ) / gain_of(each)
    return new_like(ccd, data, None)


def shift_to_amplifier(
    charge: Electrons,
    readout: Readout,
    model: TrapModel,
    directions: Sequence[str],
    *,
    date: float | None,
    strength: float,
    seeds: tuple[int, int],
    threads: int | None,
    strikes: Array | None = None,
    last_row: int | None = None,
) -> Electrons:
    """Trail a oriented image in each direction; ``seeds`` are the detector's and ours."""
    amplifier = zlib.crc32(f"{readout.name} {readout.register} {readout.amplifier}".encode())
    for direction in directions:
        is_serial = direction == "serial"
        charge = read_out(
            charge.T if is_serial else charge,
            model.traps(direction, readout.name),
            date=date,
            strength=strength,
            offsets=offsets_of(readout, direction),
            trap_seed=[0, seeds[0], amplifier, is_serial],
            release_seed=[1, seeds[1], amplifier, is_serial],
            last_row=None if is_serial else last_row,
            strikes=np.zeros(0, STRIKE) if is_serial else strikes,
            threads=threads,
        )
        charge = charge.T if is_serial else charge
    return charge
