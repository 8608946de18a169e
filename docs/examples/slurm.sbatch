#!/usr/bin/env bash
# Usage: sbatch slurm.sbatch SCENARIO [flags of sinrlab coordinator]
#    or: sbatch slurm.sbatch resume DIR [flags of sinrlab resume], after a cancellation or the time limit
# Submit it from a folder that all nodes share, with sinrlab on the PATH.
#SBATCH --job-name=sinrlab
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=00:30:00
set -euo pipefail

# Set SINRLAB_HOST if the other nodes cannot reach this one by its host name.
host=${SINRLAB_HOST:-$(hostname)}
port=$((20000 + SLURM_JOB_ID % 10000))
keys=$(mktemp -d "$PWD/.sinrlab-keys.XXXXXX")
trap 'rm -r "$keys"' EXIT
sinrlab keygen "$keys/coordinator" "$keys/node" >/dev/null

[ "${1-}" = resume ] || set -- coordinator "$@"
sinrlab "$@" --bind "*:$port" --key "$keys/coordinator.key" --allow "$keys/node.pub" &
coordinator=$!
# A job that is cancelled must last until the coordinator has saved the run.
trap 'kill "$coordinator" 2>/dev/null || true; wait "$coordinator"; exit' TERM

# Without its nodes the coordinator would only hold the allocation. If it has failed too, it gets a moment to say why.
# For --on-missing continue, leave out --kill-on-bad-exit.
srun --kill-on-bad-exit --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" sinrlab node --connect "$host:$port" \
  --key "$keys/node.key" --server-key "$keys/coordinator.pub" || { sleep 2 && kill "$coordinator" 2>/dev/null; } &
wait "$coordinator"
wait
