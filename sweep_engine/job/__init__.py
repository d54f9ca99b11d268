"""From a job file to its grid of points, and what they will cost."""
