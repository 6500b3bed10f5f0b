#!/bin/bash
# The group level, to follow the array of participants.sbatch:
#
#   sbatch --dependency=afterany:ARRAY_JOB_ID group.sbatch BIDS_DIR OUT_DIR [tsqa-wf options]
#
# Use afterany: one unreadable run makes its task exit with 1, and with afterok this job would
# then never start. Options given to sbatch override these lines; for memory use --mem.
#SBATCH --job-name=tsqa-group
#SBATCH --output=tsqa-group-%j.log
#SBATCH --nodes=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=0:20:00
set -euo pipefail

usage="usage: sbatch --dependency=afterany:ID group.sbatch BIDS_DIR OUT_DIR [tsqa-wf options]"
exec tsqa-wf "${1:?$usage}" "${2:?$usage}" group "${@:3}"
