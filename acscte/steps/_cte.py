"""The steps that correct and add CTE trails."""

from typing import Unpack

from astropy.nddata import CCDData

from .._core.options import lists_options
from ._options import ForwardOptions, OneDirectionOptions, Options
from ._run import run_step


@lists_options
def correct_cte(ccd: CCDData, **options: Unpack[Options]) -> CCDData:
    """Correct CTE losses while limiting the amplification of read noise.

    This is the method of Anderson & Bedin (2010, sections 3 and 5): serial trails are removed
    first, and then parallel ones. A header of any of Hubble's CCDs since 1994 supplies all that is
    needed. Options left at `None` take their value from the header or the model.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        A bias-subtracted image of one readout, in electrons or ADU. Or a dark reference
        file of Hubble's, whose hot and warm pixels are then flagged anew.
    readout : `Readout` or list of `Readout`, optional
        The geometry of any CCD, in place of the header's.
    date : `~astropy.time.Time`, str or float, optional
        The date of the exposure; a number is an MJD.
    gain : float, `~astropy.units.Quantity` or mapping, optional
        Electrons per ADU, or such a value for each amplifier's name. Unused for
        an image in electrons.
    read_noise : float, `~astropy.units.Quantity` or mapping, optional
        In electrons.
    background : float or `~astropy.units.Quantity`, optional
        Electrons per pixel that were read out but have since been subtracted.
        They filled traps. The default is MEANDARK plus MEANFLSH, converted to electrons.
    model : str, path-like or `TrapModel`, optional
        "wfc", "hrc", "uvis", "stis", "wfpc2", an older one such as "wfc-0.2", "ab2010", "header"
        (the PCTETAB that the header names), or the path of a model file or a PCTETAB. The default
        is the instrument's own.
    strength : float, "auto" or `MeasuredStrength`, optional
        A factor on the trap density. "auto" measures it on this image; for one value from
        all chips of an exposure, pass the result of `measure_strength`. If it is not good
        to 10%, there is a warning and the factor is 1.
    references : {"err", "header", "mean"}, path-like, list or mapping, optional
        How to find the charge that was read out, if a pipeline has subtracted a dark or a
        post-flash and divided by a flat. "err", the default, recovers them from the
        uncertainty. "header" reads the reference files that the header names. So does a folder
        that holds them; or give the files, in a list or as in ``{"DARKFILE": path}``. "mean"
        puts back only ``background``.
    passes : int, optional
        Passes of the readout (section 6.2), from 1 to 1000.
    column_scale : bool, optional
        Whether to apply the model's scale for each column, if it has one.
    header_overrides : bool, optional
        Whether PCTETLEN, PCTENFOR, PCTENPAR and FIXROCR in the header override
        the model. The default is that they override a PCTETAB only.
    calacs_cards : bool, optional
        Whether to write calacs' provenance too. The default is for a PCTETAB only.
    threads : int, optional
        The default is one for each core. The result does not depend on it.
    force : bool, optional
        Run even if the header shows that the step has been done.
    add_keyword : mapping, str or `ccdproc.Keyword`, optional
        Cards to add to the header. The provenance is always written.
    serial : bool, optional
        Whether to correct serial CTE. For ACS/WFC the default is from SM4 on.
    iterations : int, optional
        Iterations of the inversion (section 3.6), from 1 to 1000.
    noise_mitigation : {"adaptive", "unbiased", "paper", "calacs", "none"}, optional
        How to keep read noise from being amplified. See `split_read_noise`. "unbiased" adds to
        "adaptive" what that lacks on average, so that faint stars and galaxies come out right,
        for up to a quarter more noise. Its first use takes up to a minute.
    damping : bool, optional
        Whether to damp residuals below the read noise, as calacs does. The
        default is to do so with its ``noise_mitigation``.
    readout_cosmic_rays : {"fit", "calacs", "none"}, optional
        How to treat cosmic rays that struck during readout (section 4.1).
    uncertainty_method : {"propagated", "single-pixel", "fraction", "calacs"}, optional
        "propagated" follows the noise through the readout and its inversion, so that
        sums of pixels get the right error; "single-pixel" does so for one pixel alone.
        "fraction" adds a fraction of the correction in quadrature, and "calacs"
        does so for each direction.
    uncertainty_fraction : float, optional
        That fraction; 0.1 by default. Giving it turns "propagated" into "fraction".

    Returns
    -------
    `~astropy.nddata.CCDData`
        A new image in the unit of ``ccd``, with its WCS, mask and flags. The flags of hot
        and warm pixels follow the corrected dark.

    Raises
    ------
    AcscteError
        If the image cannot be corrected, or something needed is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.nddata import CCDData
    >>> from acscte import Readout, add_cte, correct_cte
    >>> scene = CCDData(np.full((2048, 4), 20.0), unit="electron")
    >>> scene.data[2000, 1] = 1000
    >>> where = dict(readout=Readout(), date="2020-01-01")
    >>> trailed = add_cte(scene, **where)
    >>> fixed = correct_cte(trailed, noise_mitigation="none", **where)
    >>> print(trailed.data[2000, 1] < 600, round(fixed.data[2000, 1]))
    True 1000
    """
    return run_step(ccd, options, Options)


@lists_options
def correct_parallel_cte(ccd: CCDData, **options: Unpack[OneDirectionOptions]) -> CCDData:
    """Remove the trails along the columns (section 3.6).

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        A bias-subtracted image of one readout, in electrons or ADU.
    readout, date, gain, read_noise, background : optional
        What stands in for the header, as for `correct_cte`.
    model, strength, references, passes, column_scale, header_overrides : optional
        The traps and the charge that they see, as for `correct_cte`.
    calacs_cards, threads, force, add_keyword : optional
        As for `correct_cte`.
    iterations, noise_mitigation, damping, readout_cosmic_rays : optional
        How the readout is undone, as for `correct_cte`.
    uncertainty_method, uncertainty_fraction : optional
        How the uncertainty changes, as for `correct_cte`.

    Returns
    -------
    `~astropy.nddata.CCDData`
        A new image in the unit of ``ccd``, as from `correct_cte`.

    Examples
    --------
    The paper's correction, without its noise mitigation:

    >>> from acscte import correct_parallel_cte
    >>> from acscte.simulation import simulate_exposure
    >>> ccd = simulate_exposure(columns=16, date="2009-10-01").exposure.chips[2]
    >>> fixed = correct_parallel_cte(ccd, model="ab2010", noise_mitigation="none")
    >>> fixed.meta["CTEPMODL"], fixed.meta["PCTECORR"]
    ('ab2010', 'COMPLETE')
    """
    return run_step(ccd, options, OneDirectionOptions, only="parallel")


@lists_options
def correct_serial_cte(ccd: CCDData, **options: Unpack[OneDirectionOptions]) -> CCDData:
    """Remove the trails along the rows (section 5.3), whatever the date.

    Serial trailing happens last, so run this before `correct_parallel_cte`.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        A bias-subtracted image of one readout, in electrons or ADU.
    readout, date, gain, read_noise, background : optional
        What stands in for the header, as for `correct_cte`.
    model, strength, references, passes, column_scale, header_overrides : optional
        The traps and the charge that they see, as for `correct_cte`.
    calacs_cards, threads, force, add_keyword : optional
        As for `correct_cte`.
    iterations, noise_mitigation, damping, readout_cosmic_rays : optional
        How the readout is undone, as for `correct_cte`.
    uncertainty_method, uncertainty_fraction : optional
        How the uncertainty changes, as for `correct_cte`.

    Returns
    -------
    `~astropy.nddata.CCDData`
        A new image in the unit of ``ccd``, as from `correct_cte`.

    Examples
    --------
    >>> from acscte import correct_serial_cte
    >>> from acscte.simulation import simulate_exposure
    >>> ccd = simulate_exposure(columns=16).exposure.chips[2]
    >>> correct_serial_cte(ccd).meta["CTESSTAT"]
    'CORRECTED'
    """
    return run_step(ccd, options, OneDirectionOptions, only="serial")


@lists_options
def add_cte(ccd: CCDData, **options: Unpack[ForwardOptions]) -> CCDData:
    """Trail an image as the readout would (section 3.4).

    This is the mean readout: it adds no noise. It leaves the uncertainty alone, except that an
    FLT's ERR follows the charge if the dark is recovered from it.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`
        The charge on the chip, in electrons or ADU.
    readout, date, gain, read_noise, background : optional
        What stands in for the header, as for `correct_cte`.
    model, strength, references, passes, column_scale, header_overrides : optional
        The traps and the charge that they see, as for `correct_cte`.
    calacs_cards, threads, force, add_keyword : optional
        As for `correct_cte`.
    serial : bool, optional
        Whether to add serial trails. For ACS/WFC the default is from SM4 on.

    Returns
    -------
    `~astropy.nddata.CCDData`
        A new image in the unit of ``ccd``, with trails.

    Examples
    --------
    The star of the paper's Fig. 8, in DN of 2 electrons:

    >>> import numpy as np
    >>> from astropy.nddata import CCDData
    >>> from acscte import Readout, add_cte
    >>> star = CCDData(np.full((2048, 1), 2.0), unit="adu")
    >>> star.data[2005:2009, 0] = 20, 100, 100, 20
    >>> trailed = add_cte(star, model="ab2010", readout=Readout(), gain=2, date=55105)
    >>> trailed.data[2005:2009, 0].round()
    array([ 7., 69., 98., 26.])
    """
    return run_step(ccd, options, ForwardOptions)
