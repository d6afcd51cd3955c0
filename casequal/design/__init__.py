"""The plant, its limits and its designs, as plain named arrays."""
