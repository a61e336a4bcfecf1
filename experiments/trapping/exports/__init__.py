"""Export the cleaned captures for secr and MARK, with R scripts that fit the same models there."""
