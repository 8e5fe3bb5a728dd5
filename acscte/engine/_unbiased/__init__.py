"""The term that takes the bias out of the adaptive correction."""
