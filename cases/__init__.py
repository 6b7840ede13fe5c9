"""Bundled networks. README.md in this folder gives their credits."""
