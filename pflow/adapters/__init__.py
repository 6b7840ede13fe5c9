"""pflow behind the interfaces of other packages. Each needs its host, which is an extra."""
