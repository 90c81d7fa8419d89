# Arrays with both kinds of telescope. LSTs and MSTs keep ctapipe's own result, unchanged:
#   ctapipe-process -i RUN -c mixed_array.yaml -o muons.h5
# For observed data, add the EventTypeFilter of observations.yaml.

# The fit runs as a reconstructor, so it needs write_dl2. It writes to the muon table.
ShowerProcessor:
  reconstructor_types: [DualMirrorMuonReconstructor]
DataWriter:
  write_muon_parameters: true
  write_dl2: true

# ctapipe's own muon step takes some SCTs for single mirrors, and would fit their light a second
# time. Its cuts do not see the telescope, so the SCT is known by its number of pixels.
RingQuery:
  quality_criteria:
    - [not an SCT, "mask.size != 11328"]
    # ctapipe's defaults
    - [radius_not_nan, "np.isfinite(ring.radius.value)"]
    - [min_pixels, "np.count_nonzero(mask) > 50"]
    - [ring_containment, "parameters.containment > 0.5"]

# ctapipe's values, without its warning that the array has no SST-1M. If it warns of one of the
# last two lines, the array lacks that type, and the line can go.
MuonIntensityFitter:
  hole_radius_m:
    - [type, "*", 0.38]
    - [type, "MST_*", 0.59]
    - [type, "LST_*", 0.74]

# The geometry is found from the optics in the file. For another one:
# DualMirrorMuonIntensityFitter:
#   geometry_file: geometry.yaml
