"""PySP's model files and scenario structures."""
