"""From a job to a batch script, and its submission to Slurm."""
