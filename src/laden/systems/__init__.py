"""A Lagrangian on its mesh, with what is known of its data: what is stepped, analysed and judged."""
