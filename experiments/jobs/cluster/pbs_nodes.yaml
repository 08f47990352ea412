# A driver's job, which keeps eight worker jobs queued. The queue, account and interface are your site's.
#   mcstudy submit +experiment=cts_n1000 cluster=pbs_nodes --config-dir experiments/jobs
kind: pbs
jobs: 8
cores: 16
memory: 16GB
walltime: "02:00:00"
queue: compute
account: my_project
interface: ib0
prologue:
  - module load python
directives:
  - -m a
