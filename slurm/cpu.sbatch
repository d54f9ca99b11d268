#!/bin/bash
# A sweep on CPU nodes, with one rank on each core:
#     sbatch slurm/cpu.sbatch job.toml
# Activate the environment first. SLURM_MPI_TYPE picks the MPI flavour: pmi2 (MPICH), pmix (Open MPI).
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

trap 'exit 143' TERM # after scancel, do not requeue
srun --kill-on-bad-exit=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" sweep-engine run --device cpu "$@"
status=$?

# 75 asks for more time; any other status above 2 is a rank that died.
if ((status > 2 && ${SLURM_RESTART_COUNT:-0} < 10)) &&
    [[ $(squeue -h -j "$SLURM_JOB_ID" -o %T) == RUNNING ]]; then
    sleep 3 # the step that just ended still owns the socket that the next one needs
    scontrol requeue "$SLURM_JOB_ID" && sleep 60 # Slurm ends this script
fi
exit $status
