"""The classes of `boxjax.compat.cuml`."""
