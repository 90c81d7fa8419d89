"""The images of one telescope in, the rows of its muon table out."""
