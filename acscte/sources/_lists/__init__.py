"""A user's list of stars: its places on an exposure, and the checks of those."""
