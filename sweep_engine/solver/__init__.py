"""From batches of blocks to principal components, bounds, the best recovery and its certificate.

`pipeline.py` is the way in. Every block has its own goal, steps and certificate, so what it gives
does not depend on the blocks beside it. Arrays stay on the device, and the host gets a few numbers
for each block.
"""
