"""From a kernel to fibers, blocks and entries: the sources that the cross samples."""
