"""Power flow: `case` states it, `methods` iterate, `routes` choose among them, and `report` fills the result."""
