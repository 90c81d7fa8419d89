# A telescope to edit. As written it equals the preset SST. To fit with it:
#   ctapipe-process ... --DualMirrorMuonIntensityFitter.geometry_file=geometry.yaml
# For CTAO's own SST, set geometry_preset=SST_prod6 instead, or name sim_telarray's .cfg.
# x points to +fov_lon, y to +fov_lat, and z from the primary's vertex to the sky.
# A bare number is in metres or degrees. "null" removes a part.

base: SST  # whatever is not listed here comes from this preset, which has no masts
name: my telescope

primary:
  rotation: 0 deg  # turns the facets from x towards y
secondary:
  radius: 0.90 m
  height: 3.1084 m  # of its vertex
baffle:  # an open tube round the secondary
  radius: 1.07 m
  bottom: 2.82 m
  top: 3.12 m
housing:  # a closed cylinder behind the secondary
  radius: 1.07 m
  bottom: 3.12 m
  top: 3.14 m
camera_body:
  shape: circle  # or square, with half its width as the radius
  radius: 0.28 m
  bottom: 2.07 m
  top: 2.50 m

# The masts, as rods or as the share of the light that they leave at each field angle:
# struts:
#   - {start: [0, -1.1, 2.9], end: [0, -2.4, 0], radius: 5 cm, copies: 3}
# transmission: {angles: [0, 2, 4], values: [0.92, 0.89, 0.86]}

# The efficiency of the camera's window and sensors against the angle of incidence, in any unit.
# Angles count from the optical axis. Add 'normal: focal_surface' for sensors that lie on it.
# These numbers only show the form: take your camera's measured curve.
# incidence_response: {angle: [0, 30, 60, 75], efficiency: [1, 1, 0.85, 0.65]}
