# The paper's idealised SCT: a paraboloid under a cylinder. Light is followed to the primary only.
name: SCT_paper
source: Gaug, Giráldez-Segalàs and Redmen, Table 1 (F)
focal_length: 5.59 m
primary:
  source: Table 1 (R_1, R_h, and F_p in r² / 4 F_p)
  radius: 4.83 m
  hole_radius: 2.19 m
  sag: {unit: 12.57 m, coefficients: [0.25]}
secondary:
  source: Table 1 (R_2, D_ps)
  radius: 2.71 m
  height: 8.39 m
baffle:
  source: Table 1 (R_sb, D_pb, and the lower of D_ps and D_es)
  radius: 2.80 m
  bottom: 6.80 m
  top: 8.39 m
housing:
  source: Table 1 (R_sb, the lower of D_ps and D_es, and D_es)
  radius: 2.80 m
  bottom: 8.39 m
  top: 10.0 m
