"""When the node does what."""
