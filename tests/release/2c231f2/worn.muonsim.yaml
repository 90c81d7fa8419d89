n_muons: 300
efficiency: 0.6
inclination: [0, 1.5]
spe_width: 0.2
pulses: true
spread: {facets: 0.06, modules: 0.05, pixels: 0.08, times: 0.7}
n_showers: 100
faults:
  - {facets: [8], efficiency: 0.3}
  - {modules: [12], efficiency: 0.05}
