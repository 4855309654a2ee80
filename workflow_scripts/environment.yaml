# Rules name this file for Snakemake's sake. Jobs always use the Python that runs Snakemake, which has chanceopt.
channels:
  - conda-forge
dependencies:
  - python >=3.11
