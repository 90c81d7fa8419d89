# CTAO's Medium-Sized Telescope, with 86 facets.
name: MST
source: CTAO Prod5 sim_telarray configuration, in the header of the public Prod5 test file
focal_length: 16.0 m
effective_focal_length: 16.44505 m
mirror_area: 106.24 m2
primary:
  source: >-
    An annulus of the mirror area, with a hole of the area of one 1.2 m facet.
    Sag: a sphere of radius DISH_SHAPE_LENGTH.
  radius: 5.8493 m
  hole_radius: 0.63 m
  sag: {unit: 19.2 m, coefficients: [0.5, 0.125]}
camera_body:
  source: CAMERA_BODY_SHAPE and CAMERA_BODY_DIAMETER, as a plate in the focal plane
  shape: square
  radius: 1.459 m
  bottom: 16.0255 m
  top: 16.0255 m
focal_surface:
  source: FOCUS_OFFSET, for a focus at 10 km
  height: 16.0255 m
