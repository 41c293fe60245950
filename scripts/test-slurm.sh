#!/usr/bin/env bash
# Tests the scripts of slurm/ against a private one-node Slurm on loopback. It needs root.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

if [ "$(id -u)" -ne 0 ]; then
    echo "error: Slurm's daemons need root: run this as root, best in a container" >&2
    exit 1
fi
install_libraries python3-venv slurmctld slurmd slurm-client munge
build
install_python matplotlib

scratch=$(mktemp -d)
daemons=()
clean_up() {
    scancel --user root 2>/dev/null || true
    for daemon in "${daemons[@]}"; do
        kill "$daemon" 2>/dev/null || true
        wait "$daemon" || true
    done
    rm -rf "$scratch"
}
export SLURM_CONF=$scratch/slurm.conf STAGFLOW_SOURCE=$ROOT OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader
trap clean_up EXIT

wait_for() {
    for _ in $(seq 1500); do
        "$@" && return
        sleep 0.1
    done
    echo "error: timed out waiting for: $*" >&2
    tail -n 20 "$scratch"/*.out >&2
    exit 1
}
node_is_idle() { [ "$(sinfo -h -o %t 2>/dev/null)" = idle ]; }
job_has() { scontrol show job "$1" | grep -q "$2"; }
summary() { python3 -c 'import json, sys; print(json.load(open(sys.argv[1]))[sys.argv[2]])' "$1/summary.json" "$2"; }

start_slurm() {
    local host
    host=$(hostname -s)
    mkdir "$scratch/state" "$scratch/spool"
    chmod 755 "$scratch"
    cat >"$SLURM_CONF" <<EOF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$scratch/munge.sock,cred_expire=5
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MailProg=$(type -P true)
NodeName=$host NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=ALL Default=YES State=UP
EOF
    mungekey -c -f -k "$scratch/munge.key"
    munged -F -f --key-file="$scratch/munge.key" --socket="$scratch/munge.sock" \
        --pid-file="$scratch/munged.pid" --seed-file="$scratch/munge.seed" >"$scratch/munged.log" 2>&1 &
    daemons=("$!")
    wait_for test -S "$scratch/munge.sock"
    slurmctld -D -c >"$scratch/slurmctld.log" 2>&1 &
    daemons=("$!" "${daemons[@]}")
    slurmd -D >"$scratch/slurmd.log" 2>&1 &
    daemons=("$!" "${daemons[@]}")
    wait_for node_is_idle
}

start_slurm
cd "$scratch"
endless=("$ROOT/cases/taylor_green_box.toml" --set time.end=1e6 --set time.step=0.002 --set output.every=1e6)

echo "A job is signalled before its limit, requeues itself and resumes; cancelled, it checkpoints and ends"
job=$(sbatch --parsable --ntasks=2 --time=4 --signal=USR1@235 "$ROOT/slurm/job.sh" "${endless[@]}" --output "long run")
wait_for grep -qs "resuming from" "slurm-$job.out"
job_has "$job" Restarts=1
scancel "$job"
wait_for job_has "$job" JobState=CANCELLED
wait_for node_is_idle
[ "$(summary "long run" status)" = interrupted ]
[ "$(summary "long run" ranks)" = 2 ]

echo "The same script finishes that run on another allocation"
end=$(python3 -c "print($(summary "long run" time) + 0.1)")
sbatch --wait --ntasks=1 --time=10 "$ROOT/slurm/job.sh" "${endless[@]}" --set "time.end=$end" --output "long run"
[ "$(summary "long run" status)" = finished ]
awk -F, 'NR > 1 && $1 != NR - 1 { print "a step is missing or doubled at line " NR; exit 1 }' "long run/history.csv"

echo "Bad input fails the job without a requeue"
job=$(sbatch --parsable --ntasks=2 --time=10 "$ROOT/slurm/job.sh" missing.toml)
wait_for job_has "$job" JobState=FAILED
job_has "$job" ExitCode=2:0

echo "A launcher that does not join the ranks fails the job without a requeue"
job=$(SLURM_MPI_TYPE=none sbatch --parsable --ntasks=2 --time=10 "$ROOT/slurm/job.sh" "${endless[@]}" --output apart)
wait_for job_has "$job" JobState=FAILED
job_has "$job" Restarts=0
[ ! -e apart ]

echo "The last task of an array, which has the array's id, requeues only itself"
# shellcheck disable=SC2016
printf '#!/bin/sh\nexit $((SLURM_ARRAY_TASK_ID == 2 && ${SLURM_RESTART_COUNT:-0} == 0 ? 75 : 0))\n' >stops-once
chmod +x stops-once
job=$(STAGFLOW=$scratch/stops-once sbatch --parsable --array=1-2%1 --time=10 "$ROOT/slurm/job.sh")
wait_for job_has "${job}_2" Restarts=1
wait_for job_has "${job}_2" JobState=COMPLETED
job_has "${job}_1" Restarts=0

echo "The scaling submission gives a table and a plot"
sbatch --wait --ntasks=2 "$ROOT/slurm/scaling.sh" "$ROOT/cases/bench/large.toml" --set mesh.refine=1 --output study
test -s study/scaling.png
grep -q '^| 2 ' study/scaling.md
echo "Slurm tests passed."
