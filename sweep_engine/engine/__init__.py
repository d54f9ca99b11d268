"""From a grid to lots of points, computed in batches on ranks and devices."""
