# Observed data in which every telescope has two mirrors:
#   ctapipe-process -i RUN -c observations.yaml -o muons.h5

# The fit runs as a reconstructor, so it needs write_dl2. It writes to the muon table.
ShowerProcessor:
  reconstructor_types: [DualMirrorMuonReconstructor]
DataWriter:
  write_muon_parameters: true
  write_dl2: true

# Leave out the interleaved flat-field and pedestal events.
EventTypeFilter:
  allowed_types: [SUBARRAY, MUON, HARDWARE_STEREO, RANDOM_MONO, DAQ, LONG_EVENT, UNKNOWN]

# The fit takes its own charges from the waveforms. This extractor makes only ctapipe's images, and
# suits muons, should you write those images or turn use_waveforms off. For showers, name another.
CameraCalibrator:
  image_extractor_type: MuonWindowSum

# ctapipe's own muon step takes some SCTs for single mirrors, and would fit them a second time.
# This refuses every image, an LST's or MST's too: use mixed_array.yaml for those.
ImageParameterQuery:
  quality_criteria:
    - [left to the dual-mirror fit, "False"]
# Never used here. Its default warns about each single-mirror type that the array lacks.
MuonIntensityFitter:
  hole_radius_m: 0.0

# Noise and broken pixels come from the events' monitoring. Without it, each image gives its own
# noise. To set them here:
# DualMirrorMuonProcessor:
#   pedestal: 0.7  # p.e.
#   broken_pixels: [[id, 1, [10, 11]]]

# To compare with a reference that was fitted to ctapipe's images, fit the same kind of image:
# DualMirrorMuonProcessor:
#   use_waveforms: false

# The geometry is found from the optics in the file. For another one:
# DualMirrorMuonIntensityFitter:
#   geometry_file: geometry.yaml
