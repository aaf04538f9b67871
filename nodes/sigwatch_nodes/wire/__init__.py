"""What the nodes say to each other, and the ZeroMQ sockets that carry it."""
