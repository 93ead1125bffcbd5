"""One file per public method or result."""
