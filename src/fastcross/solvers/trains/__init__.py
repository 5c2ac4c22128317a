"""The steady solvers on tensor trains."""
