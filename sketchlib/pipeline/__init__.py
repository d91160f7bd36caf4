"""Map and reduce, and the engines that run them."""
