"""What a telescope is: frozen shapes, YAML presets, and their lookup."""
