"""Starting the nodes as processes, and keeping them running."""
