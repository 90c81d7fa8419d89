# The Gamma-ray Cherenkov Telescope, with CHEC-S.
name: GCT
source: sim_telarray configuration of 2020-04-16, in the header of the public GCT muon test file
focal_length: 2.283 m
effective_focal_length: 2.30913 m
mirror_area: 12.566 m2
primary:
  source: >-
    PRIMARY_DIAMETER and PRIMARY_MIRROR_PARAMETERS. The hole is from an older public model.
    The segments' outline is not public, so the gaps between them count as lost efficiency.
  radius: 2.0 m
  hole_radius: 0.65 m
  sag:
    unit: 1 cm
    coefficients: [5.4280255e-04, 3.391288e-10, -1.345136e-13, 1.290003e-17, -6.850814e-22,
      2.005972e-26, -3.056334e-31, 1.885330e-36]
secondary:
  source: SECONDARY_DIAMETER and SECONDARY_MIRROR_PARAMETERS
  radius: 1.0 m
  height: 3.561075 m
  sag:
    unit: 1 cm
    coefficients: [2.435033e-03, 3.879414e-08, -1.311115e-11, 2.883094e-15, -3.978197e-19,
      3.337129e-23, -1.542123e-27, 2.987865e-32]
camera_body:
  source: CAMERA_BODY_SHAPE, CAMERA_BODY_DIAMETER and CAMERA_DEPTH, under the focal surface
  shape: square
  radius: 0.2475 m
  bottom: 2.5487 m
  top: 3.0503 m
focal_surface:
  source: FOCAL_SURFACE_PARAMETERS
  height: 3.0503801 m
  sag: {unit: 1 cm, coefficients: [5.0e-3, 1.25e-7, 6.25e-12, 3.90625e-16, 2.734375e-20]}
