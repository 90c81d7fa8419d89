"""sim_telarray's description of a telescope: from files to keys, and from keys to plain parts."""
