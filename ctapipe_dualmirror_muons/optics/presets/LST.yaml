# CTAO's Large-Sized Telescope.
name: LST
source: CTAO Prod5 sim_telarray configuration, in the header of the public Prod5 test file
focal_length: 28.0 m
effective_focal_length: 29.30565 m
mirror_area: 386.73 m2
primary:
  source: >-
    An annulus of the mirror area, with a hole of the area of one 1.51 m facet.
    Sag: PARABOLIC_DISH and DISH_SHAPE_LENGTH.
  radius: 11.1233 m
  hole_radius: 0.793 m
  sag: {unit: 28.0 m, coefficients: [0.25]}
camera_body:
  source: CAMERA_BODY_SHAPE and CAMERA_BODY_DIAMETER, as a plate in the focal plane
  shape: square
  radius: 1.74 m
  bottom: 28.0655 m
  top: 28.0655 m
focal_surface:
  source: FOCUS_OFFSET, for a focus at 12 km
  height: 28.0655 m
