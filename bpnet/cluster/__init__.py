"""All that touches Ray: starting, joining, actors, sessions, and shipping code."""

import logging
import warnings

# As it is imported in a notebook, Ray asks for a package for widgets that bpnet never shows.
logging.getLogger("ray.widgets.util").addFilter(lambda record: record.levelno > logging.INFO)
# So does tqdm, which Ray and Optuna import.
warnings.filterwarnings("ignore", "IProgress not found")
