"""Our solvers beside their peers. Importing this package loads nothing numerical."""
