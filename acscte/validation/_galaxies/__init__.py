"""The test of faint galaxies, on a user's exposures or against a simulation's truth."""
