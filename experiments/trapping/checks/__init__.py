"""Checks that detect mistakes in trapping records before anything is fitted."""
