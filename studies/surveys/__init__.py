"""The accuracy survey: many kinds of tensor, many seeds, against dense truth."""
