"""The agents beside their mean field, across scales, and against a baseline."""
