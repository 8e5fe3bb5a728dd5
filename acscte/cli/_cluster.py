"""Where a command's exposures run."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from ._options import Parser

_CONNECT_SECONDS = 10


def add_scheduler(parser: Parser) -> None:
    """Add the flag that names a cluster."""
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a dask.distributed cluster")


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """Yield the executor of the scheduler at an address, or None without one."""
    from .._core.errors import AcscteError

    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise AcscteError(
            "--scheduler needs dask.distributed. Install acscte's extra 'cluster', or "
            "run: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise AcscteError(
            f"No dask scheduler answers at {address}. Give the address that "
            "'dask scheduler' printed."
        ) from None
    with client:
        yield client.get_executor(pure=False)
