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
  history:
    type: File?
    inputBinding: {position: 2}
  atmosphere:
    type: File?
    inputBinding: {prefix: --atmosphere}
  spectrum:
    type: File?
    inputBinding: {prefix: --spectrum}
  write_monitoring:
    type: boolean
    default: false
    inputBinding: {prefix: --monitoring=monitoring.h5}

outputs:
  table:
    type: File
    outputBinding: {glob: throughput.ecsv}
  report:
    type: File?
    outputBinding: {glob: report.pdf}
  monitoring:
    type: File?
    outputBinding: {glob: monitoring.h5}
  provenance:
    type: File
    outputBinding: {glob: throughput.provenance.log}
