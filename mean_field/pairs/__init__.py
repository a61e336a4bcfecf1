"""The mean field, corrected for the correlations between pairs of mice."""
