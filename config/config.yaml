# What the workflow computes. docs/workflow.md describes every key.

seed: 2015

# Settings for every run of a solver. A problem or a single run may override them.
solvers:
  alcc: {trace_weight: 1e-5, time_limit: 1800}
  alcc-fast: {tolerance: 1e-4, time_limit: 1800}
  ipm: {time_limit: 1800}

# Each entry makes the table results/tables/NAME.csv, with a row for each solver, basis and order. To add your own:
#   mine: {file: config/problems/mine.yaml, order: [2, 3]}
# ALCC's tolerance and nu0 are those of the paper, which gives none for the simple examples and Example 5.
problems:
  simple1:
    file: config/problems/simple1.yaml
    solver: ipm
    basis: chebyshev
    order: [2, 3, 5, 10]
    in_quick: false
    brackets: {gap: 0.001}
  simple2:
    file: config/problems/simple2.yaml
    solver: ipm
    basis: chebyshev
    order: [2, 3, 5, 10]
    in_quick: false
    brackets: {gap: 0.001}
  example1:
    file: config/problems/example1.yaml
    runs:
      - {solver: alcc, order: 1, tolerance: 1e-2, options: {nu0: 1}}
      - {solver: alcc, order: 2, tolerance: 1e-2, options: {nu0: 5e-2}}
      - {solver: alcc, order: 3, tolerance: 1e-2, options: {nu0: 5e-3}}
      - {solver: ipm, order: [1, 2]}
      - {solver: alcc-fast, order: 3}
  example2:
    file: config/problems/example2.yaml
    runs:
      - {solver: alcc, order: 1, tolerance: 1e-2, options: {nu0: 1}}
      - {solver: alcc, order: 2, tolerance: 1e-2, options: {nu0: 1e-1}}
      - {solver: alcc, order: 3, tolerance: 1e-2, options: {nu0: 1e-3}}
      - {solver: ipm, order: [1, 2]}
      - {solver: alcc-fast, order: 3}
    brackets: {gap: 0.002}
  example3:
    file: config/problems/example3.yaml
    runs:
      - {solver: alcc, order: [1, 2], tolerance: 1e-3, options: {nu0: 1e-2}}
      - {solver: alcc, order: 3, tolerance: 1e-3, options: {nu0: 1e-3}}
      - {solver: ipm, order: [1, 2, 3]}
  example4:
    file: config/problems/example4.yaml
    runs:
      - {solver: alcc, order: [2, 3], tolerance: 1e-3, options: {nu0: 5e-3}}
      - {solver: alcc, order: 4, tolerance: 1e-3, options: {nu0: 1e-3}}
      - {solver: ipm, order: [2, 3]}
      - {solver: alcc-fast, order: 4}
  example5:
    dimensions: [5, 10, 20, 30, 40, 50, 60, 70, 80]
    order: 1
    runs:
      - {solver: alcc, tolerance: 1e-2, options: {nu0: 1}}
      - {solver: ipm, dimensions: [5, 10, 20, 30]}
    in_brackets: false

# The `brackets` target: `chanceopt solve` on each problem.
brackets: {gap: 0.005, time_limit: 600}

# A failed solve is tried again this often, on a cluster with twice the memory each time.
jobs: {retries: 2}

# The figures' sweeps over the order (from 2), the order of the dual polynomials, and the orders that the audit recomputes.
paper: {sweep_to: 25, majorant_order: 50, audit_to: 4}
