"""From many rings to a telescope's throughput and PSF."""
