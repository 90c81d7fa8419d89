"""The compiled ring fit: arrays in, numbers out, in metres and radians."""
