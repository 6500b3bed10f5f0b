#!/bin/bash
# The participant level as a job array: task N checks the Nth subject folder, counted from 1.
#
#   sbatch --array=1-NUMBER_OF_SUBJECTS participants.sbatch BIDS_DIR OUT_DIR [tsqa-wf options]
#
# With SUBJECTS_PER_TASK=K in the environment, task N checks the Nth set of K subjects. That
# serves where a site allows fewer tasks than you have subjects; SLURM's default is 1000.
#
# tsqa-wf must be on the PATH, and keeps within the CPUs and memory that are asked for below.
# Options given to sbatch override these lines; for memory use --mem, since sbatch refuses
# --mem-per-cpu beside it. Submitting again redoes only what is unfinished.
#SBATCH --job-name=tsqa
#SBATCH --output=tsqa-%A_%a.log
#SBATCH --nodes=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=1:00:00
set -euo pipefail
shopt -s nullglob

fail() { echo "$*" >&2; exit 2; }

# In one order, whichever locale a task's node has.
list_subjects() {
    local LC_ALL=C folder
    for folder in "$1"/sub-*/; do subjects+=("$(basename "$folder")"); done
}

usage="usage: sbatch --array=1-N participants.sbatch BIDS_DIR OUT_DIR [tsqa-wf options]"
bids_dir=${1:?$usage}
out_dir=${2:?$usage}
task=${SLURM_ARRAY_TASK_ID:?$usage}
per_task=${SUBJECTS_PER_TASK:-1}
[[ $per_task =~ ^[1-9][0-9]*$ ]] || fail "SUBJECTS_PER_TASK must be a whole number above 0."
for word in "${@:3}"; do
    [[ $word != --participant[-_]label* ]] ||
        fail "Choose subjects with --array: with $word, every task would check them."
done

subjects=()
list_subjects "$bids_dir"
first=$(((task - 1) * per_task))
((first >= 0 && first < ${#subjects[@]})) ||
    fail "Task $task has no subject: $bids_dir holds ${#subjects[@]}, counted from 1."
if ((task == ${SLURM_ARRAY_TASK_MAX:-0} && first + per_task < ${#subjects[@]})); then
    echo "This array ends before ${subjects[first + per_task]}, and leaves out the rest." >&2
fi

# Scratch files go on the node's own disk, unless the options have a -w.
scratch=${SLURM_TMPDIR:-${TMPDIR:-/tmp}}/tsqa-$UID
(umask 077 && mkdir -p "$scratch")

# With exec, a signal to this script reaches tsqa-wf itself.
exec tsqa-wf "$bids_dir" "$out_dir" participant -w "$scratch" \
    --participant-label "${subjects[@]:first:per_task}" "${@:3}"
