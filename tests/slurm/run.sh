#!/usr/bin/env bash
# Runs cluster=slurm and `submit` against a real Slurm of two nodes, `near` and `far`.
# Needs root and Debian's slurm-wlm, munge and iproute2. Arguments go to pytest.
set -euo pipefail
repo=$(cd "$(dirname "$0")/../.." && pwd)
python=${PYTHON:-$repo/.venv/bin/python}

# Slurm's daemons listen on every interface, so each node gets a network and a host name of its own.
# The two are joined by one virtual cable, and by nothing to the outside. They share the disk.
if [ -z "${MCSTUDY_SLURM_NETWORK:-}" ]; then
    MCSTUDY_SLURM_NETWORK=private exec unshare --net --uts "$0" "$@"
fi

folder=$(mktemp -d)
chmod 755 "$folder"
export SLURM_CONF=$folder/slurm.conf
daemons=()
stop() {
    if [ ${#daemons[@]} -eq 5 ]; then
        timeout 10 scancel --user=root || true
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

unshare --net --uts sleep infinity &
far=$!
daemons+=($far)
while [ "$(readlink /proc/$far/ns/net)" = "$(readlink /proc/$$/ns/net)" ]; do sleep 0.1; done
on_far=(nsenter --target $far --net --uts)
ip link add ib0 type veth peer name ib0 netns $far
set_up='hostname $0; ip link set lo up; ip address add $1/24 dev ib0; ip link set ib0 up'
sh -ec "$set_up" near 192.0.2.1
"${on_far[@]}" sh -ec "$set_up" far 192.0.2.2

mkdir "$folder/state" "$folder/near" "$folder/far"
cat > "$SLURM_CONF" <<CONF
ClusterName=mcstudy
SlurmctldHost=near(192.0.2.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/%n
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=near NodeAddr=192.0.2.1 CPUs=16 RealMemory=32000
NodeName=far NodeAddr=192.0.2.2 CPUs=16 RealMemory=32000
PartitionName=test Nodes=near Default=YES State=UP
PartitionName=other Nodes=far State=UP
PartitionName=both Nodes=ALL State=UP
CONF

mungekey --create --keyfile "$folder/munge.key"
munged --foreground --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munged.seed" &> "$folder/munged.log" &
daemons+=($!)
for _ in $(seq 50); do [ -S "$folder/munge.socket" ] || sleep 0.1; done
slurmctld -D &> "$folder/slurmctld.log" &
daemons+=($!)
slurmd -D &> "$folder/near.log" &
daemons+=($!)
"${on_far[@]}" slurmd -D &> "$folder/far.log" &
daemons+=($!)

deadline=$((SECONDS + 30))
until [ "$(sinfo --noheader --partition=both --format=%t 2> /dev/null)" = idle ]; do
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
