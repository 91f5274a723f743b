#!/usr/bin/env bash
# Runs a command beside a one-node Slurm without accounting, in a network of their own that has only loopback.
# It needs root, and Debian's slurm-wlm and iproute2:
#
#     tests/engines/one_node_slurm.sh .venv/bin/pytest tests/engines/test_slurm.py
set -euo pipefail
if [ -z "${SIMSTUDY_TEST_SLURM:-}" ]; then
    SIMSTUDY_TEST_SLURM=1 exec unshare --net "$0" "$@"
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # without it, Slurm's lookups take the machine to have no IPv4

home=$(mktemp -d)
chmod 755 "$home"
host=$(hostname -s)
export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.socket
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=500
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
KillWait=2
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
mungekey --create --keyfile "$home/munge.key"
munged --foreground --force --key-file "$home/munge.key" --socket "$home/munge.socket" --pid-file "$home/munge.pid" \
    --seed-file "$home/munge.seed" 2>"$home/munge.log" &
daemons=$!
trap 'scancel --user "$(id -un)"; sleep 3; kill $daemons; wait; rm -rf "$home"' EXIT
sleep 1
slurmctld -D 2>"$home/slurmctld.log" &
daemons="$daemons $!"
slurmd -D 2>"$home/slurmd.log" &
daemons="$daemons $!"
for _ in $(seq 30); do
    [ "$(sinfo --noheader --format=%T)" = idle ] && break
    sleep 1
done
[ "$(sinfo --noheader --format=%T)" = idle ] || { tail "$home"/*.log; exit 1; }
"$@"
