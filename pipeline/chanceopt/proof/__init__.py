"""All that a bound rests on. Nothing here reads a clock, draws a sample or calls a solver.

docs/proofs.md derives each bound.

The claim:         task, box and certificate
From cuts to it:   cuts, planes and duality
The decision:      feasibility
A probability:     probability, with sources and parts
  by cells:        partition, cells and shares
  by convolution:  convolution and survival
Other cuts:        quantiles, convexity and moments/
Changes of event:  rewriting, squares, spheres and centring
"""
