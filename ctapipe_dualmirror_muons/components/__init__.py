"""The ctapipe Components, which hold the settings. The work is done in `engine`."""
