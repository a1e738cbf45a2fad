"""These modules turn a scheme's arrays into measures with 95% intervals."""
