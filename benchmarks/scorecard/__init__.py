"""netfec's rate control over a wide grid of simulated links: `python -m benchmarks.scorecard`."""
