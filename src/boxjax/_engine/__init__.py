"""Runs the kernels over many series: padding, lanes, compilation, devices, the optimiser loop."""
