cwlVersion: v1.2
class: CommandLineTool
doc: Turn fitted muon rings into a throughput table and a report.

baseCommand: ctapipe-dualmirror-throughput
successCodes: [0, 3]  # 3: the table is written, but not the report
arguments:
  - --output=throughput.ecsv
  - --report=report.pdf
  - --provenance-log=throughput.provenance.log

inputs:
  muons:
    type: File[]
    inputBinding: {position: 1}
  config:
    type: File?
    inputBinding: {prefix: --config}
  reference:
    type: File?
    inputBinding: {prefix: --reference}

outputs:
  table:
    type: File
    outputBinding: {glob: throughput.ecsv}
  report:
    type: File?
    outputBinding: {glob: report.pdf}
  provenance:
    type: File
    outputBinding: {glob: throughput.provenance.log}
