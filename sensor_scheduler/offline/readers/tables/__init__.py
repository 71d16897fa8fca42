"""The parts of reading a delimited text file: its layout, its numbers and its times."""
