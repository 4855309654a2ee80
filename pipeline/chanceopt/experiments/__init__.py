"""The workflow's side of the library: its config and plan, the files between its jobs, and tables, figures and report.

Snakemake imports this package to plan a run, so nothing numerical is imported here.
"""
