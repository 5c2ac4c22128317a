"""The accuracy surveys: many kinds of tensor and of problem, many seeds, against dense truth."""
