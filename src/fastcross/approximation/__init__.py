"""Cross²-DEIM: index selection, the adaptive loop and the error check."""
