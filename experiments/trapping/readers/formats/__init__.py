"""One reader for each format of capture file. Every `read` returns `RawCaptures`."""
