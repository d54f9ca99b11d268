"""From a job file to a grid, to tasks, to ranks and devices."""
