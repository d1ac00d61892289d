"""What users get back. Nothing here imports JAX until a method needs the engine."""
