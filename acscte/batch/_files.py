"""Many files: planning, running and reporting."""

import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, as_completed
from os import PathLike
from pathlib import Path
from typing import Unpack

from astropy.table import QTable
from tqdm import tqdm

from .._core.atomic import check_writable, refuse_replacing
from .._core.errors import AcscteError, explain
from .._core.types import FilePath, Unit
from ..io import (
    Paths,
    expand_folders,
    is_fits_name,
    is_half_written,
    one_path,
    output_name,
    reason_to_skip,
)
from ..steps import ForwardOptions, Options, checked_options
from ._task import Outcome, Task


def correct_files(
    files: Paths,
    output: FilePath | None = None,
    *,
    forward: bool = False,
    bias: FilePath | None = None,
    unit: Unit | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> QTable:
    """Correct FITS files, carrying on past any that fail.

    Parameters
    ----------
    files : path-like or iterable of path-like
        Exposures, or folders of them. In a folder, products such as ``_flc`` and
        ``_drz`` are passed over, and target acquisitions are skipped. Raw frames have their
        bias subtracted.
    output : path-like, optional
        A folder, or a FITS name for a single file. The default is each input's
        folder. Names follow the archive: ``_flt`` becomes ``_flc``. WFPC2's files keep
        their suffix, as in ``_cte_c0m``.
    forward : bool, optional
        Run `add_cte` instead of `correct_cte`.
    bias : path-like, optional
        A bias frame for raw files. See `subtract_bias_level`.
    unit : str or `~astropy.units.Unit`, optional
        As for `read_exposure`.
    overwrite, skip_existing : bool, optional
        Replace, or keep and skip, outputs that exist. Otherwise they fail. If one of
        WFPC2's pair of files is missing, ``skip_existing`` completes the pair.
    executor : `concurrent.futures.Executor`, optional
        Where to run the files, each on one thread unless ``threads`` is given.
        For dask, pass ``client.get_executor()``.
    progress : bool, optional
        Report on standard error as each file ends.
    **options
        Those of `correct_cte`.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each input, in order: ``input``, ``output``, ``status`` ("done",
        "skipped" or "failed"), ``message`` (the error or warnings) and ``time``.

    Examples
    --------
    >>> from acscte import correct_files
    >>> from acscte.simulation import simulate_exposure
    >>> simulate_exposure(columns=16).exposure.write("night_flt.fits")
    >>> table = correct_files(["night_flt.fits", "absent_flt.fits"], "corrected")
    >>> table["status"].tolist()
    ['done', 'failed']
    """
    if overwrite and skip_existing:
        raise AcscteError("Choose one of overwrite and skip_existing, not both.")
    others_read = _named_files(options.get("model"), options.get("references"))
    checked = checked_options(options, ForwardOptions if forward else Options)
    options["model"] = checked["model"]
    options["references"] = checked["references"]
    if executor is not None and options.get("threads") is None:
        options["threads"] = 1
    bias_path = one_path(bias).absolute() if bias else None
    if bias_path and not bias_path.is_file():
        raise AcscteError(
            f"There is no bias frame {bias}. Give one file: a raw bias, or the superbias that "
            "the card BIASFILE (for UVIS, BIACFILE) names."
        )
    pairs = _planned(expand_folders(files, forward=forward), output, forward, bias_path)
    if not skip_existing:
        refuse_replacing((target for _, target in pairs), others_read)
    # One file that is named alone is tried, whatever it is.
    is_named_alone = len(pairs) == 1 and pairs[0][0] in _named_files(files)
    outcomes: dict[int, Outcome] = {}
    tasks = {}
    for n, (source, target) in enumerate(pairs):
        completes = skip_existing and is_half_written(source, target)
        if skip_existing and target.is_file() and not completes:
            outcomes[n] = Outcome("skipped")
            continue
        if not is_named_alone and (reason := reason_to_skip(source)):
            outcomes[n] = Outcome("skipped", reason)
            continue
        try:
            source.stat()
            check_writable(target, overwrite=overwrite or completes)
        except OSError as error:
            outcomes[n] = Outcome("failed", explain(error))
        else:
            paths = source.absolute(), target.absolute()
            tasks[n] = Task(*paths, forward, overwrite, bias_path, unit, options, completes)

    show_bar = progress and len(pairs) > 1 and sys.stderr.isatty()
    with tqdm(total=len(pairs), unit="file", disable=not show_bar, leave=False) as bar:
        for count, (n, outcome) in enumerate(_finished(dict(outcomes), tasks, executor), 1):
            outcomes[n] = outcome
            if progress:
                bar.write(f"[{count}/{len(pairs)}] {_line(*pairs[n], outcome)}", sys.stderr)
                bar.update()
    return QTable(
        rows=[(*map(str, pair), *outcomes[n][:3]) for n, pair in enumerate(pairs)],
        names=("input", "output", "status", "message", "time"),
        units={"time": "s"},
    )


def _named_files(*values: object) -> list[Path]:
    """Return the paths among some arguments, each of which may be a list or a mapping."""
    paths = []
    for value in values:
        if isinstance(value, str | PathLike):
            paths.append(Path(value).expanduser())
        elif isinstance(value, list | tuple | Mapping):
            paths += _named_files(*(value.values() if isinstance(value, Mapping) else value))
    return paths


def _planned(
    sources: list[Path], given: FilePath | None, forward: bool, bias: Path | None
) -> list[tuple[Path, Path]]:
    """Pair each input with its output, and refuse clashes before any work."""
    output = None if given is None else Path(given).expanduser()
    folder = output
    if output and is_fits_name(output) and not output.is_dir():
        if len(sources) > 1:
            raise AcscteError(
                f"{len(sources)} inputs cannot all be written to {output}. Give a folder."
            )
        pairs = [(sources[0], output)]
        folder = output.parent
    else:
        pairs = [(s, (output or s.parent) / output_name(s, forward=forward)) for s in sources]
    inputs = {path.resolve() for path in [*sources, *([bias] if bias else [])]}
    claimed: dict[str, Path] = {}
    for source, target in pairs:
        if target.resolve() in inputs:
            raise AcscteError(
                f"The output of {source} would be the input {target}, which is never "
                "replaced. Choose another output, or leave that input out."
            )
        # Some file systems ignore case.
        if (key := str(target.resolve()).casefold()) in claimed:
            raise AcscteError(
                f"{claimed[key]} and {source} would both be written to {target}. Leave "
                "one out, or give them separate output folders."
            )
        claimed[key] = source
    if folder:
        if folder.exists() and not folder.is_dir():
            raise AcscteError(f"{folder} is a file. Give a folder, or a name in .fits.")
        folder.mkdir(parents=True, exist_ok=True)
    return pairs


def _finished(
    settled: dict[int, Outcome], tasks: dict[int, Task], executor: Executor | None
) -> Iterator[tuple[int, Outcome]]:
    yield from settled.items()
    if executor is None:
        yield from ((n, task()) for n, task in tasks.items())
        return
    futures = {executor.submit(task): n for n, task in tasks.items()}
    try:
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                cure = "Run again with skip_existing=True (--skip-existing)."
                if tasks[futures[future]].overwrite:  # That would keep an older output.
                    cure = "Run this file again."
                outcome = Outcome("failed", f"Its worker was lost ({type(error).__name__}). {cure}")
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()


def _line(source: Path, target: Path, outcome: Outcome) -> str:
    if outcome.status == "failed":
        return f"{source}: failed. {outcome.message}"
    if outcome.status == "skipped":
        return f"{source}: skipped, {outcome.message or f'{target} exists'}"
    warning = f"\n    warning: {outcome.message}" if outcome.message else ""
    note = f"\n    note: {outcome.note}" if outcome.note else ""
    return f"{source} -> {target} ({outcome.seconds:.1f} s){warning}{note}"
