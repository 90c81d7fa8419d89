"""YAML files and settings, read as people type them."""
