"""Panels, calendars, tables and files. Nothing here imports JAX."""
