"""Teams of robots, described by how they move and what they sense, with no matrices."""
