"""ZeroMQ sockets, and GNU Radio's formats on them."""
