"""pflow behind the interfaces of other packages. Each module imports its host, and nothing else does."""
