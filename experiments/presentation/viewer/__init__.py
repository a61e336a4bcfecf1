"""The live viewer: a running scene, the renderer of its frames, and the web page around it."""
