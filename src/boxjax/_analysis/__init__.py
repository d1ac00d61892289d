"""The rest of the Box-Jenkins method, on top of fitting and forecasting."""
