"""The checked arguments of `fit_stars` and `fit_visit`, in a form that workers can be sent."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, cast

from astropy.table import Table

from .._core import checks
from .._core.errors import AcscteError
from ..batch import ExposureOptions
from ..io import Images, ManyImages, StarList, listed, one_path, read_star_list
from ..psf import RADIUS, Psf
from ..steps import Options, checked_options
from ._templates import Host, Template, read_templates


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is asked for every exposure."""

    #: As `read_star_list` returns it; None if the stars are to be found.
    listed: Table | None
    #: By filter, or under "" for all. Without any, they are built.
    psfs: dict[str, Psf]
    adjusts_psf: bool
    is_fixed: bool
    templates: list[Template]
    aperture: float | None
    #: By filter, or under "" for all.
    encircled_energies: dict[str, float]
    keeps_residuals: bool
    shows_progress: bool
    options: ExposureOptions


def checked_request(
    ccd: ManyImages,
    stars: StarList | None,
    *,
    psf: Psf | Mapping[str, Psf] | None = None,
    adjust_psf: bool = True,
    fixed_positions: bool = False,
    host: Host | None = None,
    aperture: float | None = None,
    encircled_energy: float | Mapping[str, float] | None = None,
    residuals: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
    options: ExposureOptions,
) -> tuple[list[Images], Request]:
    """Return the exposures and the request, or raise before any work is done."""
    is_fixed = checks.switch("fixed_positions", fixed_positions)
    sources = listed(ccd)
    if not sources:
        raise AcscteError("No exposures were given. Check the pattern that lists them.")
    given = None if stars is None else read_star_list(stars)
    if given is not None:
        checks.count_at_most("listed stars", len(given), checks.MAX_STARS)
    psfs = _by_filter(psf)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise AcscteError(
                "executor must be a concurrent.futures.Executor. For dask, pass "
                "client.get_executor()."
            )
        sources = [_absolute(source) for source in sources]
        psfs = {name: _absolute(each) for name, each in psfs.items()}
        options = _for_workers(options)
    return sources, Request(
        listed=given,
        psfs=psfs,
        adjusts_psf=checks.switch("adjust_psf", adjust_psf),
        is_fixed=is_fixed,
        templates=[] if host is None else read_templates(host, len(sources)),
        aperture=None if aperture is None else _checked_aperture(aperture),
        encircled_energies=_checked_energies(encircled_energy),
        keeps_residuals=checks.switch("residuals", residuals),
        shows_progress=progress and executor is None,
        options=options,
    )


def _by_filter(given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return {str(name).upper(): value for name, value in given.items()}
    return {} if given is None else {"": given}


def _absolute(given: Any) -> Any:
    """Return a path that holds in a worker's folder too, and anything else as it is."""
    return Path(given).expanduser().absolute() if isinstance(given, str | PathLike) else given


def _for_workers(given: ExposureOptions) -> ExposureOptions:
    options = dict(given)
    of_files = {name: options.pop(name) for name in ("bias", "unit") if name in options}
    if isinstance(of_files.get("bias"), str | PathLike):
        of_files["bias"] = one_path(cast(str, of_files["bias"])).absolute()
    checked = checked_options(cast(Options, options))
    options |= {"model": checked["model"], "references": checked["references"]}
    options["threads"] = options.get("threads") or 1
    return cast(ExposureOptions, options | of_files)


def _checked_aperture(aperture: float) -> float:
    radius = checks.number("aperture", aperture, "pix", positive=True)
    if not 1 <= radius <= RADIUS:
        raise AcscteError(
            f"aperture is {radius:g}, and must be a radius of 1 to {RADIUS} pixels, which is "
            "as far as the PSF reaches. For more light, give its encircled_energy "
            "(--encircled-energy)."
        )
    return radius


def _checked_energies(given: float | Mapping[str, float] | None) -> dict[str, float]:
    energies = {}
    for name, value in _by_filter(given).items():
        fraction = checks.number("encircled_energy", value, positive=True)
        if fraction > 1:
            raise AcscteError(
                f"encircled_energy is {fraction:g}. Give the fraction of a star's light that lies "
                "within the aperture, such as 0.91."
            )
        energies[name] = fraction
    return energies
