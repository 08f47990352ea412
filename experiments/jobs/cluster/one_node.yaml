# One job holds the driver and its workers, so no network is needed. Add --to pbs for PBS.
#   mcstudy submit +experiment=cts_n1000 cluster=one_node --config-dir experiments/jobs
kind: local
workers: 32
memory: 32GB
walltime: "04:00:00"
prologue:
  - module load python
