"""A results folder is written, read, and summed up in statistics. Each of these jobs has a package."""
