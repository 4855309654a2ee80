# An environment in which to install chanceopt with pip. Rules name it because `snakemake --lint`
# asks for one. `--sdm conda` is not offered: jobs always use the Python that runs Snakemake.
channels:
  - conda-forge
dependencies:
  - python >=3.11
  - pip
