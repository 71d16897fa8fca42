"""From topics into the loop."""
