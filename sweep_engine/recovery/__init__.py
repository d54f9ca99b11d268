"""From the factor of ρ to principal components, bounds, the best recovery and its certificate.

Everything from `principal` on is written to the array API, and runs on NumPy or CuPy.
"""
