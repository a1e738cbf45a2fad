"""These modules claim a folder, save batches in it as they end, and then make its final files."""
