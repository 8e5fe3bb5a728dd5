"""The method for any frame: the traps whose correction leaves its sources symmetric."""
