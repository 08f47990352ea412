kind: pbs
jobs: 1  # one that ends is replaced
cores: 1  # for each job, with one worker on each
memory: null  # for each job; 2GB for each core
walltime: "01:00:00"
queue: null
account: null
interface: null  # loopback; a cluster of several nodes needs one, such as ib0
prologue: []  # shell lines that run first
directives: []  # more options for qsub
