import os

# Set ZOO_THOROUGH to add the tests that are marked `thorough`, and the slow combinations in the others.
THOROUGH = bool(os.environ.get("ZOO_THOROUGH"))
