#!/usr/bin/env bash
# Tries the batch scripts and interactive shells on a real one-host SLURM. The cluster lives in
# network and process namespaces of its own, so it reaches nothing outside and ends with this script.
# Needs root or sudo, and about ten minutes.
#
#     scripts/slurm/trial.sh [train|stalled|killed|sweep|launches|study]...
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/../setup.sh"

parts=(train stalled killed sweep launches study)
if [ "${1:-}" != --inside ]; then
    for part in "$@"; do
        [[ " ${parts[*]} " = *" $part "* ]] || fail "there is no part \`$part\`; choose from: ${parts[*]}"
    done
    build_dppsp
    install_packages slurmctld slurmd slurm-client munge iproute2 dataset-fashion-mnist
    [ $# -gt 0 ] || set -- "${parts[@]}"
    [[ " $* " != *" study "* ]] || DPPSP=$dppsp scripts/study.sh --help >/dev/null
    [[ " $* " != *" killed "* ]] || install_ulfm_mpi
    as_root unshare --net --pid --fork --kill-child --mount-proc env "DPPSP=$dppsp" "ULFM_MPI=${ULFM_MPI:-}" \
        "MPIRUN=${MPIRUN:-mpirun}" "PYTHON=${PYTHON:-}" "CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-target}" \
        scripts/slurm/trial.sh --inside "$@"
    exit
fi
shift

work=$(mktemp -d)
chmod 755 "$work"
export SLURM_CONF=$work/slurm.conf
trap 'if [ $? = 0 ]; then rm -rf "$work"; else echo "FAILED; the logs are in $work" >&2; fi' EXIT

wait_for() {
    local what=$1 deadline=$((SECONDS + 600))
    shift
    until "$@"; do
        [ $SECONDS -lt $deadline ] || { echo "gave up waiting for $what" >&2; exit 1; }
        sleep 0.5
    done
}

start_cluster() {
    local host
    host=$(hostname -s)
    ip link set lo up
    # Name look-ups and PMIx want an interface besides lo that has an address.
    ip link add trial0 type veth peer name trial1
    ip address add 127.1.0.1/32 dev trial0
    ip link set trial0 up
    ip link set trial1 up

    mungekey --create --keyfile="$work/munge.key"
    munged --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
        --pid-file="$work/munge.pid" --log-file="$work/munge.log" --seed-file="$work/munge.seed"
    mkdir "$work/state" "$work/spool"
    echo CgroupPlugin=cgroup/v1 >"$work/cgroup.conf"
    cat >"$SLURM_CONF" <<EOF
ClusterName=trial
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=10
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
MailProg=/bin/true
LaunchParameters=use_interactive_step
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=10
PartitionName=trial Nodes=ALL Default=YES State=UP
EOF
    slurmctld
    slurmd
    wait_for "the node" node_is_idle
}

node_is_idle() { [ "$(sinfo -h -o %t 2>/dev/null)" = idle ]; }
queue_is_empty() { [ -z "$(squeue -h)" ]; }
has() { grep -qs "$1" "$2"; }
job_is() { scontrol show job "$1" | grep -E "$2"; }

gan=(configs/gan.toml --set solver.rounds=160)

try_train() {
    echo "An unbroken run, on threads"
    "$DPPSP" --config "${gan[@]}" --local-nodes 4 --set "output.dir=$work/whole" >/dev/null 2>&1

    echo "The same under SLURM, with the time limit's signal due at once"
    # SLURM looks at time limits twice a minute. Frozen ranks keep the job from finishing before that.
    job=$(sbatch --parsable --time=10 --signal=B:USR1@590 --output="$work/train.log" \
        scripts/slurm/train.sbatch "${gan[@]}" --set "output.dir=$work/run")
    wait_for "the first pictures" test -d "$work/run/samples"
    scancel --signal=STOP "$job"
    sleep 45
    scancel --signal=CONT "$job"
    wait_for "the stop" has "got a signal" "$work/train.log"
    # Time enough for the second launch.
    scontrol update "JobId=$job" TimeLimit=60
    wait_for "the requeued job" queue_is_empty
    grep -E "signal|REQUEUE|resuming" "$work/train.log"
    has "resuming from round" "$work/train.log"
    job_is "$job" JobState=COMPLETED
    job_is "$job" "Restarts=[1-9]"
    cmp "$work/whole/solution.safetensors" "$work/run/solution.safetensors"
    cmp <(cut -d, -f1,4,5 "$work/whole/metrics.csv") <(cut -d, -f1,4,5 "$work/run/metrics.csv")
    echo "ok: signalled, requeued and finished with the same bits"
}

try_stalled() {
    # Each launch has a new folder, as on a disk that is wiped between jobs.
    cat >"$work/forgetful" <<'EOF'
#!/bin/sh
exec "$BINARY" "$@" --set "output.dir=$FOLDER/${SLURM_RESTART_COUNT:-0}" --set job.time_limit=0.000001
EOF
    chmod +x "$work/forgetful"
    job=$(env "BINARY=$DPPSP" "FOLDER=$work/stalled" "DPPSP=$work/forgetful" sbatch --parsable --array=0 \
        --comment="my own words" --output="$work/stalled.log" scripts/slurm/train.sbatch configs/quadratic.toml)
    wait_for "the stalled job" queue_is_empty
    grep "made no progress" "$work/stalled.log"
    job_is "$job" JobState=FAILED
    job_is "$job" "Restarts=1 "
    job_is "$job" "Comment=my own words dppsp-round="
    echo "ok: a job that gets no further is not requeued"
}

try_killed() {
    local run=(configs/quadratic.toml --set "output.dir=$work/killed" --set solver.tolerance=) ranks
    allow_local_mpi
    cat >"$work/rank" <<'EOF'
#!/bin/sh
echo $$ >>"$RANKS"
exec "$BINARY" "$@"
EOF
    chmod +x "$work/rank"
    submit() {
        : >"$work/ranks"
        job=$(env "BINARY=$DPPSP" "RANKS=$work/ranks" "DPPSP=$work/rank" "MPIRUN=$ULFM_MPI/bin/mpirun" \
            "LD_LIBRARY_PATH=$ULFM_MPI/lib" sbatch --parsable --output="$work/killed.log" \
            scripts/slurm/elastic.sbatch "${run[@]}" --set "solver.rounds=$1")
    }
    submit 20
    wait_for "the first job" queue_is_empty
    job_is "$job" JobState=COMPLETED
    submit 1000000000
    wait_for "the second job" has "resuming from round 20" "$work/killed.log"
    mapfile -t ranks <"$work/ranks"
    kill -STOP "${ranks[@]}"
    kill -KILL "${ranks[@]}"
    wait_for "the killed job" queue_is_empty
    grep "no summary" "$work/killed.log"
    job_is "$job" JobState=FAILED
    echo "ok: an elastic job completes, and one whose ranks are all killed fails"
}

try_sweep() {
    ALPHAS="30 300" sbatch --quiet --array=0-1 --output="$work/sweep.log" \
        scripts/slurm/sweep.sbatch configs/gan.toml "$work/sweep" --set solver.rounds=10
    wait_for "the sweep" queue_is_empty
    for alpha in 30 300; do
        has "^alpha = $alpha.0" "$work/sweep/alpha-$alpha/config.toml"
        has '"status": "finished"' "$work/sweep/alpha-$alpha/summary.json"
    done
    echo "ok: the sweep ran each alpha"
}

# typed SHELL NODES LINE: types LINE into the shell that SHELL starts, and expects a run of NODES.
typed() {
    rm -rf "$work/typed"
    printf '%s </dev/null; exit\n' "$3 --config configs/quadratic.toml --set \"output.dir=\$FOLDER\"" |
        FOLDER=$work/typed HISTFILE='' SHELL=/bin/bash timeout 120 script --quiet --command "$1" /dev/null >"$work/typed.log"
    has "\"nodes\": $2," "$work/typed/summary.json"
    echo "ok: in \`$1\`, \`$3\` runs with nodes = $2"
}

# shellcheck disable=SC2016  # The shell in the job expands these.
try_launches() {
    local shell program small=(--config configs/quadratic.toml --overwrite --set "output.dir=$work/small")
    allow_local_mpi
    for shell in "srun -n 4 --mpi="{none,pmix,pmi2}" --pty bash --norc" "salloc -n 4"; do
        typed "$shell" 1 '"$DPPSP"'
        typed "$shell" 3 '"$DPPSP" --local-nodes 3'
        typed "$shell" 2 '"$MPIRUN" -n 2 "$DPPSP"'
        typed "$shell" 4 'srun --overlap -n 4 --mpi=pmix "$DPPSP"'
        typed "$shell" 1 'srun --overlap -n 1 --mpi=none "$DPPSP"'
    done

    printf '#!/bin/bash\n"$DPPSP" "$@"\nexit\n' >"$work/wrapper"
    chmod +x "$work/wrapper"
    WRAPPER=$work/wrapper typed "bash --norc" 4 'srun -n 4 --mpi=pmix "$WRAPPER"'
    # On a terminal, but with no shell that waits for typing.
    for program in '"$DPPSP"' '"$WRAPPER"'; do
        WRAPPER=$work/wrapper typed "bash --norc" 4 "on_terminal() { \"\$@\" </dev/tty; }; on_terminal srun -n 4 --mpi=pmix --pty $program"
    done

    # A missing PMI is caught by dppsp, or before that by Open MPI itself.
    if srun --mpi=none --ntasks=4 "$DPPSP" "${small[@]}" >"$work/none.log" 2>&1; then
        exit 1
    fi
    has "PMI" "$work/none.log"
    echo "ok: a launch without PMI is refused"
}

try_study() {
    job=$(sbatch --parsable --ntasks=10 --cpus-per-task=1 --output="$work/study.log" \
        scripts/slurm/study.sbatch --claim edges --shrink 300 --out "$work/study" \
        --mnist-config configs/study/mnist.toml --mnist /usr/share/datasets/fashion-mnist)
    wait_for "the study's second run" has "sgd-0.4-0.025" "$work/study.log"
    scancel --batch --signal=USR1 "$job"
    wait_for "the study" queue_is_empty
    has "The study has stopped" "$work/study.log"
    job_is "$job" JobState=COMPLETED
    job_is "$job" "Restarts=1 "
    test -s "$work/study/shrunk-300/edges-curves.png"
    echo "ok: the study was signalled, requeued and finished"
}

start_cluster
for part in "$@"; do
    "try_$part"
done
