# The Medium-Sized Telescope of Prod3, with 84 facets.
base: MST
name: MST_84
source: The mirror area of the public Prod3 test file. The rest is the Prod5 MST's.
mirror_area: 103.83 m2
primary:
  radius: 5.7834 m
