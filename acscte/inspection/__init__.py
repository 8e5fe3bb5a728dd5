"""A one-page check of the correction of one exposure. The public names are those in `acscte`."""

from ._inspect import Inspection, inspect_exposure
