"""The gRPC client. It imports no JAX."""
