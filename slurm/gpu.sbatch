#!/bin/bash
# A sweep on multi-GPU nodes, with one rank on each core. Each GPU goes to one of the ranks:
#     sbatch slurm/gpu.sbatch job.toml
# Activate the environment first. SLURM_MPI_TYPE picks the MPI flavour: pmi2 (MPICH), pmix (Open MPI).
# Set --ntasks-per-node to the node's cores. For a few very large points, set it to its GPUs instead.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

trap 'exit 143' TERM # after scancel, do not requeue
outcome="$PWD/slurm-$SLURM_JOB_ID.outcome"
rm -f "$outcome"
srun --kill-on-bad-exit=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    sweep-engine run --device auto --outcome "$outcome" "$@"
sweep-engine requeue --max-requeues 10 "$outcome" $?
