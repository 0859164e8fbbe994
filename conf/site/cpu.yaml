# One CPU node. Add site.cpu_nodes=4 for several.
cpu_nodes: 1
