"""A photon-by-photon muon simulator, independent of the fit's light model."""
