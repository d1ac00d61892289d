"""Carries out requests on an engine: panels in, columns out, a chunk at a time."""
