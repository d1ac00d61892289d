"""Choosing a model: differencing tests, Fourier terms and the search over orders."""
