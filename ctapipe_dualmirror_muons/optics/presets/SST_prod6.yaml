# The SST as CTAO simulates it: the preset SST's mirrors, with the shadows of sim_telarray's model.
base: SST
name: SST_prod6
source: >-
  CTAO Prod6 telescope model 6.0.2 for SSTS-01
  (CTA Observatory, CC-BY-4.0, doi:10.5281/zenodo.14198379)
mirror_area: null  # so that it is chosen by name only
baffle:
  source: secondary_baffle
  radius: 0.97 m
  thickness: 0.10 m
  bottom: 2.769 m
  top: 2.981 m
housing: null
secondary_shadow:
  source: secondary_shadow_diameter, level with the secondary's edge
  radius: 1.07 m
  bottom: 2.914279 m
  top: 2.914279 m
camera_body:
  source: camera_body_shape, camera_body_diameter and camera_depth, up to the focal surface's edge
  shape: square
  radius: 0.2475 m
  bottom: 2.08716 m
  top: 2.559501 m
focal_surface:
  source: focal_surface_parameters
  height: 2.5888 m
  sag:
    unit: 1 cm
    coefficients: [4.71698e-3, 1.04952e-07, 4.67036e-12, 2.59788e-16, 1.61847e-20, 1.08033e-24,
      7.55454e-29, 5.46285e-33, 4.0516e-37, 3.06502e-41]
transmission:
  source: telescope_transmission, which stands for the masts
  parameters: [0.921, 1, 14.924, 310.479, 1.21, 0]
