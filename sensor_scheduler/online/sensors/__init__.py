"""What is learned of each sensor from what it sends."""
