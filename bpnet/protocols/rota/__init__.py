"""`rota` plans a slot pattern from mean gains, and then falls silent until something changes."""
