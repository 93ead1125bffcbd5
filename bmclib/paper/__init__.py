"""What only the notebooks need. It follows them, and is not part of the public interface."""
