"""Risk from an ensemble: where the infection is, how long it lasts, and its outbreaks."""
