"""Private. The methods that `bmclib` exports, and how their work is cut up and handed out."""
