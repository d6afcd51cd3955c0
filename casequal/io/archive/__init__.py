"""HDF5 archives, each with a kind and a format version."""
