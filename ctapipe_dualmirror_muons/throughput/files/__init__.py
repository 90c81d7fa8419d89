"""Muon files in, and throughput tables in and out. No estimator imports this package."""
