"""The experiments of Appelö and Cheng's paper. Each draws its figures and returns a table."""
