"""What derive_wfc.py, derive_uvis.py and derive_stis.py share: one fit to many measurements.

=================== ===========================================================================
``source``          A set of measurements, with its errors and the way to predict it
``readout``         Small images read out by a trial model
``stars``           Stars, and the ways in which observers measured them
``warm_pixels``     Trails behind single pixels
``spectra``         Spectra of stars, real and from a formula
``family``          The free numbers of a model
``fit``             The fit, and the refits that leave a source out
``command``         The scripts' arguments and their report
=================== ===========================================================================
"""
