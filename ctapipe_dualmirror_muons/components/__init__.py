"""The plugin as ctapipe sees it."""
