"""One ctapipe Tool for each command."""
