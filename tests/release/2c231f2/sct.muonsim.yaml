telescope: SCT
n_muons: 2
n_showers: 1
psf: 1 arcmin
wavelength: [320, 550]
