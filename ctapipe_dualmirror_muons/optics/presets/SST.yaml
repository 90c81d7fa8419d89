# CTAO's Small-Sized Telescope, and the ASTRI telescopes that it derives from.
name: SST
source: CTAO Prod6 telescope model (CTA Observatory, CC-BY-4.0, doi:10.5281/zenodo.14198379)
focal_length: 2.15 m
effective_focal_length: 2.15191 m
mirror_area: 14.126 m2
primary:
  source: >-
    CTAO Prod6 telescope model (CTA Observatory, CC-BY-4.0, doi:10.5281/zenodo.14198379).
    The radius encloses the facets.
  radius: 2.15 m
  sag:
    unit: 1 cm
    coefficients: [6.08051e-4, -7.36248e-10, 5.82125e-15, -6.76447e-20, -3.89542e-24,
      -5.28036e-29, 2.99107e-34, 4.39153e-38, 6.17433e-43, -2.73586e-47]
  facets:
    - {sides: 6, width: 0.849 m, distance: 0.856485 m, azimuth: 90 deg, facing: 90 deg, copies: 6}
    - {sides: 6, width: 0.849 m, distance: 1.47862 m, azimuth: 60 deg, facing: 90 deg, copies: 6}
    - {sides: 6, width: 0.849 m, distance: 1.70485 m, azimuth: 90 deg, facing: 90 deg, copies: 6}
  rotation: 0 deg
secondary:
  source: CTAO Prod6 telescope model (CTA Observatory, CC-BY-4.0, doi:10.5281/zenodo.14198379)
  radius: 0.90 m
  height: 3.1084 m
  sag:
    unit: 1 cm
    coefficients: [2.29358e-3, 2.8273e-08, -2.7689e-12, 8.80066e-17, 3.37315e-21,
      -1.02973e-25, -6.72882e-30, -3.06437e-34, 3.1718e-38, -3.71217e-43]
baffle:
  source: Gaug, Giráldez-Segalàs and Redmen, Table 1 (R_sb, D_pb). The top is an estimate, just behind the mirror.
  radius: 1.07 m
  bottom: 2.82 m
  top: 3.12 m
housing:
  source: Gaug, Giráldez-Segalàs and Redmen, Table 1 (R_sb). The heights are estimates, just behind the mirror.
  radius: 1.07 m
  bottom: 3.12 m
  top: 3.14 m
camera_body:
  source: Gaug, Giráldez-Segalàs and Redmen, Table 1 (R_cam, D_cam). Its place under the focus is an estimate.
  radius: 0.28 m
  bottom: 2.07 m
  top: 2.50 m
focal_surface:
  source: A parabola for the focal surface of the Prod6 optics
  height: 2.5888 m
  sag: {unit: 1 m, coefficients: [0.49]}
