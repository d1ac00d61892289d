"""What to fit and what to make of it: regressions, starts, fallbacks, forecasts."""
