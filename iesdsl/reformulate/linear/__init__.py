"""Replace operations and implications by rows, integers and links."""
