"""Event-driven protocols for the air, which listen before they talk, as Wi-Fi does."""
