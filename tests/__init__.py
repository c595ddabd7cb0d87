import os

# Set ZOO_THOROUGH to add the slow combinations, which doubles the time.
THOROUGH = bool(os.environ.get("ZOO_THOROUGH"))
