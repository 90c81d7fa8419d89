"""The files that ``ctapipe-dualmirror-quickstart`` writes."""
