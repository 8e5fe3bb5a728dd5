"""The ``acscte`` command. Its modules import science only once they run."""

from ._main import main

__all__ = ["main"]
