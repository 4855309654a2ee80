"""Bounds from moment relaxations, for polynomial problems of moderate size."""
