"""The search that narrows the bracket. It only chooses where to work: no upper bound rests on it."""
