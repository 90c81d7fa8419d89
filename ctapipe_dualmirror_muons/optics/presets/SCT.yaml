# CTAO's Schwarzschild-Couder Telescope.
name: SCT
source: CTAO Prod6 telescope model (CTA Observatory, CC-BY-4.0, doi:10.5281/zenodo.14198379)
focal_length: 5.5863 m
mirror_area: 73.35 m2
primary:
  source: >-
    Sag: CTAO Prod6 telescope model (CTA Observatory, CC-BY-4.0, doi:10.5281/zenodo.14198379).
    Radii: Gaug, Giráldez-Segalàs and Redmen, Table 1 (R_1, R_h).
  radius: 4.83 m
  hole_radius: 2.19 m
  sag:
    unit: 5.5863 m
    coefficients: [0.111112, -0.00698726, -0.00206487, -0.00689219, 0.0301911, -0.119762,
      0.319791, -0.602077, 0.777846, -0.661167, 0.333439, -0.0764291]
secondary:
  source: CTAO Prod6 telescope model (CTA Observatory, CC-BY-4.0, doi:10.5281/zenodo.14198379)
  radius: 2.71 m
  height: 8.3795 m
  sag:
    unit: 5.5863 m
    coefficients: [0.416667, 0.145816, -0.712012, 4.17685, -23.1617, 118.844, -520.501,
      1802.98, -4605.3, 8019.1, -8422.9, 4004.61]
baffle:
  source: Gaug, Giráldez-Segalàs and Redmen, Table 1 (R_sb, their best guess, and D_pb). The top is an estimate.
  radius: 2.80 m
  bottom: 6.80 m
  top: 8.40 m
housing:
  source: Gaug, Giráldez-Segalàs and Redmen, Table 1 (R_sb, and D_es, an average). The bottom is an estimate.
  radius: 2.80 m
  bottom: 8.40 m
  top: 10.0 m
camera_body:
  source: Gaug, Giráldez-Segalàs and Redmen, Table 1 (R_cam, and D_cam, their best guess). Its place is an estimate.
  radius: 0.77 m
  bottom: 5.55 m
  top: 6.35 m
focal_surface:
  source: A parabola for the focal surface of the Prod6 optics
  height: 6.5174 m
  sag: {unit: 1 m, coefficients: [0.15]}
