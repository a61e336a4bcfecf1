"""Present results as figures, HTML reports, sentences and a live viewer."""
