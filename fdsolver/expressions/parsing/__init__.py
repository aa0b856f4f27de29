"""From text to expressions. No text is ever run as code."""
