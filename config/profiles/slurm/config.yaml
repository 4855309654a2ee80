# snakemake --profile config/profiles/slurm all
# Memory, time and threads come from the workflow. See docs/cluster.md.
executor: slurm
jobs: 100
local-cores: 2
scheduler: greedy
keep-going: true
retries: 1  # for the rules that set none of their own
latency-wait: 60  # seconds for a compute node's file to appear on the shared file system

# Name your partition and account here. Without them, Slurm's defaults apply.
default-resources:
  mem_mb: 1000
  runtime: 30
  # slurm_partition: compute
  # slurm_account: my-project

# Slurm is first asked about a job after this many seconds, and then less and less often.
slurm-init-seconds-before-status-checks: 10
