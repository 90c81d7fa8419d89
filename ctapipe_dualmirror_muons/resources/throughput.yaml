# From fitted rings to a calibration:
#   ctapipe-dualmirror-throughput muons.h5 -c throughput.yaml -o throughput.ecsv --report report.pdf

ThroughputTool:
  min_rings: 20
  # One row for each telescope, unless one of these is set:
  # interval: 1 d  # a night: days run from noon to noon, UTC
  # rings_per_row: 500
  # The rings lost to the trigger are found from the data. If you know the trigger, state it:
  # triggers: [{threshold: 12, pattern: two_patches, spread: 0.1}]
  # The night's atmospheric extinction, as sim_telarray's table. The default is a clear night.
  # atmosphere_path: atm_trans.dat
  # With it, the efficiency against wavelength gives the bandwidths for muons and gamma rays:
  # spectrum_path: efficiency.ecsv
  # gamma_height: 10 km
  # CTAO's tables of the throughput and the PSF, for ctapipe-merge:
  # monitoring_path: monitoring.h5

# Every column of the muon table can be used, as an array of plain numbers in m or deg. Cut on the
# muon's direction or radius. A cut on brightness, on the efficiency or on its error biases the
# mean, and one that depends on the impact turns off the correction for lost rings.
ThroughputQuery:
  quality_criteria:
    - [valid, muonefficiency_is_valid]
    - [not at a limit, "~muonefficiency_parameters_at_limit"]
    # - [near the axis, "muonring_center_distance < 3"]
