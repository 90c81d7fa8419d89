cwlVersion: v1.2
class: Workflow
doc: Fit the muon rings of many files, each as a job of its own, and compute the throughput.

requirements:
  ScatterFeatureRequirement: {}

inputs:
  events:
    doc: Any files that ctapipe-process reads.
    type: File[]
  process_config: File
  program:
    doc: What fits the rings. Both take process_config.
    type: {type: enum, symbols: [ctapipe-process, ctapipe-dualmirror-fit]}
    default: ctapipe-process
  keep_rings:
    doc: For ctapipe-dualmirror-fit, write only the rings, with their images.
    type: boolean
    default: false
  support_files:
    doc: >-
      Files and folders that process_config or the events need beside them, such as a geometry,
      monitoring, or the other streams of a zfits file.
    type: {type: array, items: [File, Directory]}
    default: []
  throughput_config: File?
  reference:
    doc: A processed muon simulation, or an earlier throughput table.
    type: File?
  history:
    doc: An earlier throughput table, whose rows are carried on.
    type: File?
  atmosphere:
    doc: The night's optical depths, as sim_telarray's table.
    type: File?
  spectrum:
    doc: The efficiency against wavelength. With the atmosphere, it gives the bandwidths.
    type: File?
  write_monitoring:
    doc: Also write CTAO's tables of the throughput and the PSF.
    type: boolean
    default: false

steps:
  process:
    run: process.cwl
    scatter: events
    in:
      events: events
      config: process_config
      program: program
      keep_rings: keep_rings
      support_files: support_files
    out: [muons, provenance]
  throughput:
    run: throughput.cwl
    in:
      muons: process/muons
      config: throughput_config
      reference: reference
      history: history
      atmosphere: atmosphere
      spectrum: spectrum
      write_monitoring: write_monitoring
    out: [table, report, monitoring, provenance]

outputs:
  table: {type: File, outputSource: throughput/table}
  report: {type: "File?", outputSource: throughput/report}
  monitoring: {type: "File?", outputSource: throughput/monitoring}
  muons: {type: "File[]", outputSource: process/muons}
  process_provenance: {type: "File[]", outputSource: process/provenance}
  throughput_provenance: {type: File, outputSource: throughput/provenance}
