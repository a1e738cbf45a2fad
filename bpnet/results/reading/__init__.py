"""These modules read a finished folder, for scripts, notebooks and commands."""
