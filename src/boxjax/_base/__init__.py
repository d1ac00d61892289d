"""What every layer uses: errors, checks, options, limits, columns, paths and progress."""
