geometry_file: geometry.yaml
geometry_overrides: {baffle.radius: 110 cm}
n_telescopes: 2
n_muons: 6
n_showers: 2
dead_pixel_fraction: 0.02
spe_width: 0.4
efficiency_steps:
  - {tel_id: 2, after: 10 min, factor: 0.9}
