cwlVersion: v1.2
class: CommandLineTool
doc: Fit the muon rings of one file.

requirements:
  InitialWorkDirRequirement:
    listing: $(inputs.support_files)

baseCommand: ctapipe-process
arguments:
  - --output=$(inputs.events.nameroot).muons.h5
  - --provenance-log=$(inputs.events.nameroot).provenance.log

inputs:
  events:
    type: File
    inputBinding: {prefix: --input}
  config:
    type: File
    inputBinding: {prefix: --config}
  support_files:
    doc: Files that the config names without a folder, such as a geometry.
    type: File[]
    default: []

outputs:
  muons:
    type: File
    outputBinding: {glob: "*.muons.h5"}
  provenance:
    type: File
    outputBinding: {glob: "*.provenance.log"}
