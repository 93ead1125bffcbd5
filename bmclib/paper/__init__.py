"""What only the notebooks need. Not part of the public interface."""
