# An SST's run as the camera records it: about 100 faint showers for each usable ring.
#   ctapipe-dualmirror-fit -i whole_run.muonsim.yaml -o rings.h5 --keep-rings

telescope: SST
efficiency: 0.2  # what the fit should find
cosmic_muons: true  # a spectrum of muons that scatter in the air; most of them miss the mirror
n_muons: 400
n_showers: 36000  # before the trigger, which keeps two in five
shower_shape: clumpy

noise: 0.5  # p.e.
spe_width: 0.1
night_sky: 0.25  # p.e. in a pixel's window
cross_talk: 8%
trigger: {threshold: 8}  # p.e. in each of two neighbouring patches of 2 x 2 pixels
pulses: {waveforms: true, jitter: 0.3}

duration: 3 min
seed: 100  # also the obs_id: give each run its own
