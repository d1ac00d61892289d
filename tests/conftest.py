import os
from pathlib import Path

# One cache for all test processes, apart from the user's own.
os.environ.setdefault("BOXJAX_CACHE_DIR", str(Path(__file__).parent.parent / ".test_cache"))
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["MPLBACKEND"] = "Agg"
os.environ.pop("BOXJAX_TOKEN", None)
