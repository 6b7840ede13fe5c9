"""ANAREDE PWF files."""
