"""The round-based engine: all TXs step, then all RXs, for so many rounds in each coordination."""
