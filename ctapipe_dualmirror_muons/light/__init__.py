"""How much of a muon's light arrives."""
