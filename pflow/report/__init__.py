"""A result as one HTML page that can be handed on."""
