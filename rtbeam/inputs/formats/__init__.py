"""One reader for each family of file formats. They share the interface in `reader`."""
