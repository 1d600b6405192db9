#!/usr/bin/env bash
# One run that outlasts the time limit. Shortly before the limit SLURM signals this script, which
# tells the ranks; they write a checkpoint and exit with 75; the job goes back in the queue and
# later resumes. A launch that got no further than the one before is not requeued. The job succeeds
# only if its last launch has printed the summary of a run that converged or finished.
#
#     sbatch --ntasks=16 scripts/slurm/train.sbatch configs/gan.toml --set output.dir=runs/big
#
# DPPSP names the binary, if it is not on PATH. SLURM_MPI_TYPE is pmix for Open MPI and pmi2 for
# MPICH.
#
#SBATCH --job-name=dppsp
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# The signal comes here (B:) since one for the job's steps is lost while no step runs.
signalled=
trap 'signalled=1' USR1

# In an array, the plain job id of the last task names the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-${SLURM_JOB_ID:-}}

# How often a job is requeued if its progress cannot be told.
blind_restarts=10

give_up() {
    echo "error: job $job is not requeued: $*" >&2
    exit 1
}

# Runs a command, passing the signal on. Sets $status, and $output to its standard output.
run_until_signalled() {
    local child
    output_file=$(mktemp)
    # Also when the job is cancelled.
    trap 'cat "$output_file"; rm -f "$output_file"' EXIT
    "$@" >"$output_file" &
    child=$!
    while kill -0 "$child" 2>/dev/null; do
        # Again and again, since srun cannot pass it to tasks that it has yet to start.
        [ -z "$signalled" ] || kill -USR1 "$child" 2>/dev/null || true
        sleep 1 || true
    done
    status=0
    wait "$child" || status=$?
    output=$(<"$output_file")
    cat "$output_file"
    rm "$output_file"
    trap - EXIT
}

# Gives up unless round $1 is beyond the last launch's, and fails if that cannot be told. The round
# is kept at the end of the job's comment, which outlives a requeue and needs no shared disk.
record_progress() {
    local round=$1 before=0 comment
    comment=$(squeue --noheader --jobs="$job" --format=%k) || return
    [ "$comment" != "(null)" ] || comment=
    if [[ $comment =~ \ ?dppsp-round=([0-9]+)$ ]]; then
        before=${BASH_REMATCH[1]}
        comment=${comment%"${BASH_REMATCH[0]}"}
    fi
    [ "$round" -gt "$before" ] || give_up "this launch made no progress: it stopped at round" \
        "$round, and round $before had been reached before. Raise --time, check above that it" \
        "resumed from its checkpoint, and submit it again"
    scontrol update "JobId=$job" "Comment=${comment:+$comment }dppsp-round=$round"
}

# Ends the job after a launch that is not to be requeued. The launcher's status proves nothing:
# under ULFM, mpirun exits with 0 when all ranks are killed. Nor does summary.json, which may be an
# earlier launch's, or on another host. dppsp prints the summary once it has written it.
conclude() {
    if [[ $output =~ \"status\":\ ?\"([a-z]+)\" ]]; then
        case ${BASH_REMATCH[1]} in
        converged | finished) exit "$status" ;;
        stopped) exit 75 ;;
        esac
    elif [[ -n $signalled && $status != 0 ]]; then
        give_up "this launch made no progress: the signal came before training had begun" \
            "(exit status $status). Raise --time, and submit it again"
    elif [ "$status" != 2 ]; then # Bad input has had its one message.
        echo "error: this launch ended with exit status $status and no summary, so it has no result." \
            "If no message above says why, its ranks were killed or a host was lost. Submit it again" \
            "to go on from the newest checkpoint" >&2
    fi
    exit $((status == 0 ? 1 : status))
}

# Runs a command that prints dppsp's summary, and requeues the job if it stopped part of the way.
run_and_requeue() {
    local round=
    run_until_signalled "$@"
    [ -n "$job" ] || conclude
    # Death by SIGUSR1, as when `--signal` without B: sends it straight to the ranks.
    [ "$status" != $((128 + $(kill -l USR1))) ] || signalled=1
    if [[ $output =~ \"status\":\ ?\"stopped\".*\"round\":\ ?([0-9]+) ]]; then
        round=${BASH_REMATCH[1]}
    elif [ "$status" != 75 ]; then
        conclude
    fi
    if [ -z "$round" ] || ! record_progress "$round"; then
        [ "${SLURM_RESTART_COUNT:-0}" -lt $blind_restarts ] ||
            give_up "its progress cannot be told, and it has been restarted $blind_restarts" \
                "times. Submit it again to go on"
        echo "warning: cannot tell whether job $job makes progress, so it is restarted at most" \
            "$blind_restarts times" >&2
    fi
    scontrol requeue "$job"
    exit 75
}

# study.sbatch sources this file for the above.
if [ "${BASH_SOURCE[0]}" = "$0" ]; then
    config=${1:?usage: sbatch train.sbatch CONFIG [--set KEY=VALUE]...}
    shift
    run_and_requeue \
        srun --mpi="${SLURM_MPI_TYPE:-pmix}" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=1 \
        "${DPPSP:-dppsp}" --config "$config" --resume "$@"
fi
