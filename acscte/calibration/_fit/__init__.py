"""What both methods share: the parameters of a fit, its derivatives and its results."""
