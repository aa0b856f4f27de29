"""From a statement to its weak form on each face and arc, before there is any layout."""
