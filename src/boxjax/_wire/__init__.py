"""Conversion between messages and arrays, for the client and the server. No JAX."""
