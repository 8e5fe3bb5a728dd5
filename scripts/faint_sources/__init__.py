"""Faint stars and galaxies in corrected images, beside untrailed twins with the same noise."""
