"""Read whole runs in stacks of images, and write their results as ctapipe files."""
