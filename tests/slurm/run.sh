#!/usr/bin/env bash
# Runs cluster=slurm and `submit` against a real one-node Slurm.
# Needs root and Debian's slurm-wlm, munge and iproute2. Arguments go to pytest.
set -euo pipefail
repo=$(cd "$(dirname "$0")/../.." && pwd)
python=${PYTHON:-$repo/.venv/bin/python}

# Slurm's daemons listen on every interface, so they get a network that has only loopback.
if [ -z "${MCSTUDY_SLURM_NETWORK:-}" ]; then
    MCSTUDY_SLURM_NETWORK=private exec unshare --net "$0" "$@"
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, glibc resolves no IPv4 name for Slurm

folder=$(mktemp -d)
chmod 755 "$folder"
export SLURM_CONF=$folder/slurm.conf
daemons=()
stop() {
    if [ ${#daemons[@]} -eq 3 ]; then
        timeout 10 scancel --partition=test || true
        for _ in $(seq 20); do
            [ -n "$(timeout 2 squeue --noheader)" ] || break
            sleep 0.5
        done
    fi
    [ ${#daemons[@]} -eq 0 ] || kill "${daemons[@]}" || true
    wait
    rm -rf "$folder"
}
trap stop EXIT

mkdir "$folder/state" "$folder/spool"
node=$(hostname -s)
cat > "$SLURM_CONF" <<CONF
ClusterName=mcstudy
SlurmctldHost=$node(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=16 RealMemory=32000
PartitionName=test Nodes=ALL Default=YES State=UP
CONF

mungekey --create --keyfile "$folder/munge.key"
munged --foreground --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munged.seed" &> "$folder/munged.log" &
daemons+=($!)
for _ in $(seq 50); do [ -S "$folder/munge.socket" ] || sleep 0.1; done
slurmctld -D &> "$folder/slurmctld.log" &
daemons+=($!)
slurmd -D &> "$folder/slurmd.log" &
daemons+=($!)

deadline=$((SECONDS + 30))
until [ "$(sinfo --noheader --format=%t 2> /dev/null)" = idle ]; do
    if [ $SECONDS -gt $deadline ]; then
        tail -n 20 "$folder"/*.log >&2
        echo "Slurm did not start" >&2
        exit 1
    fi
    sleep 0.5
done
sinfo --version

cd "$repo"
"$python" -m pytest tests/slurm/real_slurm.py "$@"
