"""Contingency screening: `splits` says what outages cut off, `engine` solves them, and `report` ranks them."""
