import os

# Set ZOO_THOROUGH to add the tests that are marked `thorough`, and the slow combinations in the others.
# ZOO_THOROUGH=all also adds the few that are too slow for CI.
THOROUGH = bool(os.environ.get("ZOO_THOROUGH"))
EXHAUSTIVE = os.environ.get("ZOO_THOROUGH") == "all"
