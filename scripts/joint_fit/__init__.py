"""What the scripts that derive the built-in models share: one fit to many measurements.

=========================== ===================================================================
``source``                  A set of measurements, with its errors and the way to predict it
``readout``                 Small images read out by a trial model
``stars``                   Stars, and the ways in which observers measured them
``warm_pixels``             Trails behind single pixels
``spectra``                 Real spectra of stars, short and deep
``acs``, ``uvis``, ``stis`` Each instrument's sources, and its family of models
``formula``                 The fit and the uncertainty, where there is only a formula
``hrc``, ``wfpc2``          Those instruments' formulae, release profiles and families
``family``                  The free numbers of a model
``fit``                     The fit, and the refits that leave a source out
``uncertainty``             How well the fitted model is known
``command``                 The scripts' arguments and their report
=========================== ===================================================================
"""
