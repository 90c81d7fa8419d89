# A short run of simulated muons. ctapipe's tools read this file like any other input:
#   ctapipe-process -i sst.muonsim.yaml -c simulations.yaml -o muons.h5

telescope: SST  # a preset; or, in its place, geometry_file: geometry.yaml
n_telescopes: 1
n_muons: 600
n_showers: 60
efficiency: 0.2  # what the fit should find
psf: 0.03 deg
noise: 0.7  # p.e.
start_time: 2025-01-01T00:00:00
duration: 1 h
seed: 1  # also the obs_id: give each run its own

# Telescope 1 loses 5% halfway through:
# efficiency_steps:
#   - {tel_id: 1, after: 30 min, factor: 0.95}
