# The workflow's inputs. Paths are relative to this file:
#   cwltool --no-container --parallel --outdir results workflow.cwl workflow_inputs.yaml

events:  # one entry for each file
  - {class: File, path: sst.muonsim.yaml}
process_config: {class: File, path: simulations.yaml}
# For whole runs, and far faster than the default, ctapipe-process:
# program: ctapipe-dualmirror-fit
# keep_rings: true  # only the rings, with their images
throughput_config: {class: File, path: throughput.yaml}
# What the config or an input names by a relative path, and the other streams of a zfits file:
# support_files:
#   - {class: File, path: geometry.yaml}
# reference: {class: File, path: simulated_muons.h5}
