"""Chance optimisation over semialgebraic sets."""
