"""All that writes a figure or a table in the docs: the comparison, the surveys, the paper."""
