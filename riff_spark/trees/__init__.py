"""CART, FIGS and FIGU on one histogram kernel, and their nodes as candidate rules."""
