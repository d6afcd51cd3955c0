"""The pages, tables and figures of studies and comparisons."""
