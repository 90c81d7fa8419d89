cwlVersion: v1.2
class: CommandLineTool
doc: Fit the muon rings of one file.

requirements:
  InitialWorkDirRequirement:
    # In one folder, so that an input finds the files that it names or that belong to it.
    listing:
      - $(inputs.events)
      - $(inputs.support_files)

arguments:
  - {valueFrom: $(inputs.program), position: -1}
  - --output=$(inputs.events.nameroot).muons.h5
  - --provenance-log=$(inputs.events.nameroot).provenance.log

inputs:
  program:
    doc: ctapipe-dualmirror-fit is far faster, but fits no single mirrors and keeps no showers.
    type: {type: enum, symbols: [ctapipe-process, ctapipe-dualmirror-fit]}
    default: ctapipe-process
  keep_rings:
    doc: For ctapipe-dualmirror-fit, write only the rings, with their images.
    type: boolean
    default: false
    inputBinding: {prefix: --keep-rings}
  events:
    type: File
    inputBinding: {prefix: --input}
  config:
    type: File
    inputBinding: {prefix: --config}
  support_files:
    doc: Files and folders that the config or the input needs beside it.
    type: {type: array, items: [File, Directory]}
    default: []

outputs:
  muons:
    type: File
    outputBinding: {glob: $(inputs.events.nameroot).muons.h5}
  provenance:
    type: File
    outputBinding: {glob: $(inputs.events.nameroot).provenance.log}
