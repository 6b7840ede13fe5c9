"""CGMES, XIIDM, UCTE-DEF and RAWX, which pypowsybl parses. This package turns its network into ours."""
