"""The paper's method: the trails of the warm pixels in a stack of darks."""
