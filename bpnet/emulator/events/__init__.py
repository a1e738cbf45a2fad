"""The event-driven engine: a node is called when something befalls it. Begin reading at `loop.py`."""
