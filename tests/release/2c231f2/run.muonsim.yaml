n_muons: 40
n_showers: 4
impact: [0.8, 2]
seed: 7
