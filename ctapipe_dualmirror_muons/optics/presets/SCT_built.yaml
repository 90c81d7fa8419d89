# The Schwarzschild-Couder Telescope as it is built: the preset SCT's surfaces and camera, with
# the segments of both mirrors, the baffle, and the three trusses that hold the secondary.
base: SCT
name: SCT_built
source: >-
  Segments, baffle and trusses: the dimensions of the ray-tracing model in llr-cta/calin
  (sct_cta.py, S. Fegan, 2021). Surfaces: CTAO Prod6 telescope model
  (CTA Observatory, CC-BY-4.0, doi:10.5281/zenodo.14198379).
mirror_area: null  # so that it is chosen by name only
primary:
  source: >-
    Sag: Prod6. Segments: calin, 16 from 2.15136 m to 3.3767 m and 32 from 3.39122 m to 4.80929 m,
    measured to their flats, with gaps of 14 mm. The radius encloses them.
  radius: 4.832 m
  hole_radius: 2.15 m
  facets:
    - corners: [[2.1921, 0.007], [3.3924, 0.007], [3.3279, 0.662], [3.1368, 1.2917],
        [2.0279, 0.8324]]
      copies: 16
    - corners: [[3.4069, 0.007], [4.8319, 0.007], [4.7404, 0.9358], [3.3428, 0.6578]]
      copies: 32
secondary:
  source: >-
    Sag and height: Prod6. Segments: calin, 8 from 0.38867 m to 1.5591 m and 16 from 1.57383 m to
    2.65748 m, measured to their flats. Their corners and gaps follow the primary's pattern.
  radius: 2.708 m
  facets:
    - corners: [[0.4178, 0.007], [1.5883, 0.007], [1.4686, 0.6083], [1.128, 1.1181],
        [0.3004, 0.2905]]
      copies: 8
    - corners: [[1.6033, 0.007], [2.7082, 0.007], [2.5047, 1.0299], [1.4839, 0.6071]]
      copies: 16
baffle:
  source: calin
  radius: 2.8448 m
  bottom: 6.8017 m
  top: 7.805 m
housing: null
secondary_shadow:
  source: calin
  radius: 2.708 m
  bottom: 7.808 m
  top: 7.808 m
struts:
  # The truss at 90°
  - {start: [0, 4.9784, 0.4338], end: [0, 2.7750, 8.4997], radius: 8.415 cm}
  - {start: [0, 0.7105, 6.717], end: [0, 3.2027, 6.717], radius: 7.62 cm}
  - {start: [0, 0.7105, 6.717], end: [0, 4.0856, 3.5928], radius: 7.62 cm}
  - {start: [0, 0.7105, 6.717], end: [0, 2.7791, 8.2156], radius: 7.62 cm}
  # The truss at 225°
  - {start: [-3.5203, -3.5203, 0.4338], end: [-1.9622, -1.9622, 8.4997], radius: 8.415 cm}
  - {start: [-0.5024, -0.5024, 6.717], end: [-2.2647, -2.2647, 6.717], radius: 7.62 cm}
  - {start: [-0.5024, -0.5024, 6.717], end: [-2.889, -2.8890, 3.5928], radius: 7.62 cm}
  - {start: [-0.5024, -0.5024, 6.717], end: [-1.9651, -1.9651, 8.2156], radius: 7.62 cm}
  # The truss at 315°
  - {start: [3.5203, -3.5203, 0.4338], end: [1.9622, -1.9622, 8.4997], radius: 8.415 cm}
  - {start: [0.5024, -0.5024, 6.717], end: [2.2647, -2.2647, 6.717], radius: 7.62 cm}
  - {start: [0.5024, -0.5024, 6.717], end: [2.889, -2.8890, 3.5928], radius: 7.62 cm}
  - {start: [0.5024, -0.5024, 6.717], end: [1.9651, -1.9651, 8.2156], radius: 7.62 cm}
