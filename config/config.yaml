# What the workflow computes. docs/workflow.md describes every key.

seed: 2015

# Settings for every run of a solver. A problem or a single run may override them.
solvers:
  alcc:
    trace_weight: 1e-5
    time_limit: 1800
    options:
      # Without this, the paper's stopping test can end a run far from feasible.
      max_violation: 0.01
      # Above order 1 that test seldom holds, as the point keeps drifting along the optimal face.
      # So after this many steps a run ends as soon as it is within max_violation.
      enough_steps: 3000
  alcc-fast: {tolerance: 1e-4, time_limit: 1800}
  ipm: {time_limit: 1800}
  scs: {tolerance: 1e-4, time_limit: 1800}
  cvxpy-clarabel: {time_limit: 1800}

# Each entry makes the table results/tables/NAME.csv, with a row for each solver, basis and order.
# To add your own:
#   mine: {file: config/problems/mine.yaml, order: [2, 3]}
#
# ALCC's tolerance and nu0 are the paper's, which gives none for the simple examples and Example 5.
# ipm answers the paper's GloptiPoly columns. SCS and Clarabel are outside solvers that check ours.
# Clarabel runs where no block has a side above about 40. SCS stops at 1e-3 on the largest programs.
problems:
  simple1:
    file: config/problems/simple1.yaml
    basis: chebyshev
    runs:
      - {solver: ipm, order: [2, 3, 5, 10]}
      - {solver: cvxpy-clarabel, order: 2}  # it fails at order 3, which is ill-conditioned
    in_quick: false
    brackets: {gap: 0.001}
  simple2:
    file: config/problems/simple2.yaml
    basis: chebyshev
    runs:
      - {solver: ipm, order: [2, 3, 5, 10]}
      - {solver: cvxpy-clarabel, order: [2, 3, 5]}
    in_quick: false
    brackets: {gap: 0.001}
  example1:
    file: config/problems/example1.yaml
    runs:
      - {solver: alcc, order: 1, tolerance: 1e-2, options: {nu0: 1}}
      - {solver: alcc, order: 2, tolerance: 1e-2, options: {nu0: 5e-2}}
      - {solver: alcc, order: 3, tolerance: 1e-2, options: {nu0: 5e-3}}
      - {solver: ipm, order: [1, 2, 3]}
      - {solver: scs, order: [1, 2]}
      - {solver: scs, order: 3, tolerance: 1e-3}
      - {solver: cvxpy-clarabel, order: 1}
  example2:
    file: config/problems/example2.yaml
    runs:
      - {solver: alcc, order: 1, tolerance: 1e-2, options: {nu0: 1}}
      - {solver: alcc, order: 2, tolerance: 1e-2, options: {nu0: 1e-1}}
      - {solver: alcc, order: 3, tolerance: 1e-2, options: {nu0: 1e-3}}
      - {solver: ipm, order: [1, 2]}
      - {solver: alcc-fast, order: 3}
      - {solver: scs, order: [1, 2]}
      - {solver: scs, order: 3, tolerance: 1e-3}
      - {solver: cvxpy-clarabel, order: 1}
    brackets: {gap: 0.002}
  example3:
    file: config/problems/example3.yaml
    runs:
      - {solver: alcc, order: [1, 2], tolerance: 1e-3, options: {nu0: 1e-2}}
      - {solver: alcc, order: 3, tolerance: 1e-3, options: {nu0: 1e-3}}
      - {solver: ipm, order: [1, 2, 3]}
      - {solver: scs, order: [1, 2]}
      - {solver: scs, order: 3, tolerance: 1e-3}
      - {solver: cvxpy-clarabel, order: 1}
  example4:
    file: config/problems/example4.yaml
    runs:
      - {solver: alcc, order: [2, 3], tolerance: 1e-3, options: {nu0: 5e-3}}
      - {solver: alcc, order: 4, tolerance: 1e-3, options: {nu0: 1e-3}}
      - {solver: ipm, order: [2, 3, 4]}
      - {solver: scs, order: [2, 3]}
      - {solver: scs, order: 4, tolerance: 1e-3}
      - {solver: cvxpy-clarabel, order: 2}
  example5:
    dimensions: [5, 10, 20, 30, 40, 50, 60, 70, 80]
    order: 1
    runs:
      - {solver: alcc, tolerance: 1e-2, options: {nu0: 1}}
      - {solver: ipm, dimensions: [5, 10, 20, 30]}
      - {solver: scs}
      - {solver: cvxpy-clarabel, dimensions: [5, 10, 20]}
    # No grid can cover 80 decisions. So many samples give each rare probability to a few percent.
    sampling: {search: climb, samples: 131072}
    estimates: {solver: alcc-fast}  # as accurate as ipm here, and several times as fast at n = 80
    in_brackets: false

# `chanceopt solve` on each problem: the `brackets` target, which is part of `all`.
brackets: {time_limit: 600}

# A failed solve is tried again this often, on a cluster with twice the memory each time.
jobs: {retries: 2}

# The highest order of the figures' sweeps, the order of the dual polynomials, and the highest
# order at which the audit checks the printed decisions.
paper: {sweep_to: 25, majorant_order: 50, audit_to: 4}

# The `benchmark` target: see docs/solvers.md.
# A suite times its solvers on its cases, and its targets are for the first solver.
benchmark:
  suites:
    interior:
      solvers: [ipm, csdp, sdpa]
      cases:
        - {problem: example1, order: 2}
        - {problem: example2, order: 2}
        - {problem: example3, order: 3}
        - {problem: example4, order: 3}
      tolerance: 1e-6
      time_limit: 300
      targets: {speedup: 8}
    interior-two-threads:
      solvers: [ipm, csdp, sdpa]
      cases:
        - {problem: example1, order: 2}
        - {problem: example2, order: 2}
        - {problem: example3, order: 3}
        - {problem: example4, order: 3}
      tolerance: 1e-6
      time_limit: 300
      threads: 2
    cholesky:
      solvers: ipm
      cases: {problem: example1, order: 3}
      tolerance: 1e-6
      time_limit: 300
      targets: {overhead: 1.6}
    cholesky-two-threads:
      solvers: ipm
      cases: {problem: example1, order: 3}
      tolerance: 1e-6
      time_limit: 300
      threads: 2
    high-order:
      solvers: ipm
      cases: {problem: simple2, basis: chebyshev, order: 25}
      tolerance: 1e-6
      targets: {seconds: 15}
    # SCS finishes every case of these three. On the largest programs it takes too long to 1e-4.
    first-order:
      solvers: [alcc-fast, scs]
      cases:
        - {problem: example2, order: 3}
        - {problem: example3, order: 3}
      time_limit: 600
      targets: {speedup: 2, overhead: 1.5}
    first-order-coarse:
      solvers: [alcc-fast, scs]
      cases:
        - {problem: example1, order: 3}
        - {problem: example4, order: 4}
      tolerance: 1e-3
      time_limit: 600
    first-order-two-threads:
      solvers: [alcc-fast, scs]
      cases: {problem: example2, order: 3}
      time_limit: 600
      threads: 2
    growth-order:
      solvers: [ipm, alcc-fast, scs, cvxpy-clarabel, csdp, sdpa]
      cases:
        - {problem: simple2, basis: chebyshev, order: [2, 4, 6, 8, 12]}
        - {problem: example3, order: [1, 2]}
      time_limit: 4
    growth-dimension:
      solvers: [alcc-fast, ipm, scs, cvxpy-clarabel, csdp, sdpa]
      cases:
        problem: [example5_n5, example5_n10, example5_n20, example5_n40, example5_n80]
        order: 1
      time_limit: 4

# The `cases` target: reliability and design problems, each beside its published value.
cases:
  brackets: {relative_gap: 0.001, time_limit: 60}
  problems:
    rp14:
      file: config/problems/rp14.yaml
      published: 0.00077285
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp22:
      file: config/problems/rp22.yaml
      published: 0.004207305511299618
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp28:
      file: config/problems/rp28.yaml
      published: 1.46e-7
      kind: the collection's reference value
      source: otbenchmark's tests
    rp33:
      file: config/problems/rp33.yaml
      published: 0.00257
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp35:
      file: config/problems/rp35.yaml
      published: 0.00347894632
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp38:
      file: config/problems/rp38.yaml
      published: 0.0081
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp53:
      file: config/problems/rp53.yaml
      published: 0.0313
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp54:
      file: config/problems/rp54.yaml
      published: 0.000998
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp60:
      file: config/problems/rp60.yaml
      published: 0.0456
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp63:
      file: config/problems/rp63.yaml
      published: 0.000379
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp75:
      file: config/problems/rp75.yaml
      published: 0.00981929872154689
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp77:
      file: config/problems/rp77.yaml
      published: 2.87e-7
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp107:
      file: config/problems/rp107.yaml
      published: 2.92e-7
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    rp111:
      file: config/problems/rp111.yaml
      published: 7.65e-7
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    four_branch:
      file: config/problems/four_branch.yaml
      published: 0.00222279506619444
      kind: the collection's reference value
      source: otbenchmark 0.2.1
    cantilever:
      file: config/problems/cantilever.yaml
      published: 9.52
      kind: a local optimum
      source: Dakota's examples
    short_column:
      file: config/problems/short_column.yaml
      published: 216.7
      kind: a local optimum under first-order reliability
      source: Dakota's examples
    cattle_feed:
      file: config/problems/cattle_feed.yaml
      published: 29.894378
      kind: the optimum with the quantile rounded to 1.645
      source: Hock and Schittkowski, problem 73
      brackets: {relative_gap: 1e-6}
    # No published figure was at hand for these three, so each has one that was found another way.
    paraboloid:
      file: config/problems/paraboloid.yaml
      published: 2.810171e-6
      kind: quadrature
      source: unpublished
    three_limit_states:
      file: config/problems/three_limit_states.yaml
      published: 6.72888
      kind: the best known local optimum, by quadrature
      source: unpublished
    speed_reducer:
      file: config/problems/speed_reducer.yaml
      published: 3038.6
      kind: the best known local optimum
      source: unpublished

# The `benchmark_solve` target, which `benchmark` includes. The names are those of cases.
benchmark_solve:
  probabilities: [rp22, rp75, four_branch, rp28, rp54, paraboloid, rp107, rp63]
  costs: [cattle_feed, three_limit_states, cantilever, short_column, speed_reducer]
  growth:
    sum: [10, 100, 1000]
    product: [10, 100, 1000]
    tangle: [2, 3, 4, 5, 6, 7, 8]
    normal_decisions: [10, 100, 1000]
    lognormal_decisions: [2, 4, 8, 16]

# The `beyond` target: orders that the paper could not reach.
# In monomials these solves stall, or stop too soon.
beyond:
  suites:
    example3:
      solvers: alcc-fast
      cases: {problem: example3, order: 4, basis: orthonormal}
      time_limit: 3600
      threads: 2
    example1:
      solvers: alcc-fast
      cases: {problem: example1, order: 4, basis: orthonormal}
      tolerance: 5e-4  # 1e-4 takes several times as long
      time_limit: 3600
      threads: 2
