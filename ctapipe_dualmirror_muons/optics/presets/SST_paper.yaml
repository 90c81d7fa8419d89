# The paper's idealised SST: a paraboloid under a cylinder. Light is followed to the primary only.
name: SST_paper
source: Gaug, Giráldez-Segalàs and Redmen, Table 1 (F)
focal_length: 2.15 m
primary:
  source: Table 1 (R_1, R_h, and F_p in r² / 4 F_p)
  radius: 2.03 m
  hole_radius: 0.48 m
  sag: {unit: 3.96 m, coefficients: [0.25]}
secondary:
  source: Table 1 (R_2, D_ps)
  radius: 0.90 m
  height: 3.11 m
baffle:
  source: Table 1 (R_sb, D_pb, and the lower of D_ps and D_es)
  radius: 1.07 m
  bottom: 2.82 m
  top: 3.00 m
housing:
  source: Table 1 (R_sb, the lower of D_ps and D_es, and D_es)
  radius: 1.07 m
  bottom: 3.00 m
  top: 3.00 m
