"""Slow results that many tests ask for alike, computed once in a run and shared by its workers.

Only functions that neither warn nor read a file are shared, so every message is still given anew.
"""

import hashlib
import os
import pickle
import time
from types import SimpleNamespace

from acscte.psf import _map
from acscte.simulation import _chip, _readout
from acscte.sources import _finding, _psf_models
from acscte.sources._search import search
from acscte.validation import _psf_photometry

# In seconds. A quicker result is not worth its file.
WORTH_KEEPING = 0.02


def digest_of(value):
    digest = hashlib.sha256()
    pickler = pickle.Pickler(SimpleNamespace(write=digest.update), protocol=5)
    # Otherwise equal values would differ by which of their parts are the same object.
    pickler.fast = True
    pickler.dump(value)
    return digest.hexdigest()


def all_arguments(*arguments, **options):
    return arguments, options


def shared(function, folder, inputs=all_arguments):
    """Return ``function`` with its results kept in ``folder``. Each caller gets its own copy.

    ``inputs`` takes the same arguments, and returns all that the result depends on.
    """

    def call(*arguments, **options):
        path = folder / f"{function.__name__}-{digest_of(inputs(*arguments, **options))}"
        if path.exists():
            return pickle.loads(path.read_bytes())
        start = time.perf_counter()
        result = function(*arguments, **options)
        if time.perf_counter() - start > WORTH_KEEPING:
            # Another worker must never see half a file.
            part = path.with_suffix(f".{os.getpid()}-{id(result)}")
            part.write_bytes(pickle.dumps(result))
            part.replace(path)
        return result

    return call


def definition_of(psf):
    """Return what makes a sampled PSF. The model itself differs by the splines that it has kept."""
    layout = [getattr(psf, name, None) for name in ("origin", "grid_xypos")]
    return type(psf), psf.data, psf.oversampling, psf.fill_value, layout


def rendering_inputs(sources, shape, psf, first_column):
    return sources.as_array(), shape, definition_of(psf), first_column


def library_inputs(psf, places):
    return definition_of(psf), places


def photometry_inputs(chip, image, x, y, psf):
    return chip.origin(), image, x, y, definition_of(psf)


def state_of(image):
    return {name: value for name, value in vars(image).items() if name != "chip"}


def search_inputs(image):
    chip = image.chip
    read_noises = [each.read_noise for each in chip.frame.readouts]
    noise = chip.charge_map, chip.frame.background, read_noises
    return state_of(image), chip.before, chip.is_saturated, chip.is_read, noise


def shared_search(folder):
    """Share a search, and also what it does to its image: it leaves the stars subtracted."""

    def searched(image):
        return search(image), state_of(image)

    once = shared(searched, folder, search_inputs)

    def call(image):
        found, state = once(image)
        vars(image).update(state)
        return found

    return call


# The module that calls each function, the function, and what its result depends on.
SHARED = (
    (_readout, _readout.read_out, all_arguments),
    (_chip, _chip.render, rendering_inputs),
    (_map, _map._of_library, library_inputs),
    (_psf_models, _psf_models.fitted_psfs, all_arguments),
    (_psf_photometry, _psf_photometry._fitted, photometry_inputs),
)


def share_results(patch, folder):
    for module, function, inputs in SHARED:
        patch.setattr(module, function.__name__, shared(function, folder, inputs))
    patch.setattr(_finding, "search", shared_search(folder))


def share_nothing(patch):
    for module, function, _ in SHARED:
        patch.setattr(module, function.__name__, function)
    patch.setattr(_finding, "search", search)
