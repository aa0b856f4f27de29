"""The schemes of the hand calculations: fictitious points, upwinding, and the funicular polygon of a beam."""
