"""Starting, freezing and retiring the analyses that the config asks for."""
