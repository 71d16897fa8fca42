"""Thin ROS 2 nodes: messages in, the ROS-free code called, messages out."""

from sensor_scheduler import blas_threads

blas_threads.limit_process()  # before any node's module imports NumPy
