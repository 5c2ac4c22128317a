"""What the asv suite, the comparison and the paper's experiments share."""
