"""The live viewer: running scenes, the messages that describe them, and the web page."""
