"""All that touches Ray: starting, joining, actors, sessions, and shipping code."""

import logging
import warnings

JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"
"""Ray sets it for the command of a Ray Job."""

# As it is imported in a notebook, Ray asks for a package for widgets that bpnet never shows.
logging.getLogger("ray.widgets.util").addFilter(lambda record: record.levelno > logging.INFO)
# So does tqdm, which Ray and Optuna import.
warnings.filterwarnings("ignore", "IProgress not found")
